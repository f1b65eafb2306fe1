import type { Heard } from "../heard.ts";
import { OWN_ADDRESS, type Stage } from "../stage.ts";
import { describeForgery, Forger, type Forgery } from "./forger.ts";
import type { Link } from "./kinds.ts";

/** Where the adversary stands: in the network's place, in a device's, or between the two. */
export type Pose = "cell" | "device" | "middle";

/** A message on a link, such as `uplink LeaseRequest`. */
export type Point = `${Link} ${string}` | "start";

/** Takes a message off the air. It may answer the sender, or give the receiver something else. */
export interface Step {
  on: Point;
  act: "answer" | "replace" | "stop";
  forgery?: Forgery;
  /** Whether it acts more than once, since some roles give way only when they are told twice. */
  insists?: boolean;
  /** Opens a second run with this first. The forgery is then made from the node's reply there. */
  oracle?: Forgery;
}

export interface Plan {
  pose: Pose;
  steps: readonly Step[];
}

export interface Run {
  /** What the honest parties sent. */
  heard: Heard[];
  /** What they sent after the last step first acted; undefined if it never did. */
  reaction: Heard[] | undefined;
}

const INSISTENCE = 3;
/** Longer than an election's back-off, and than a round trip to home. */
const QUIET_MS = 250;
/** Longer than a leader waits for a member. */
const GROUP_QUIET_MS = 1100;
const LONGEST_MS = 3000;

export const pointOf = ({ link, message }: Heard): Point => `${link} ${message.type}`;

/** The link on which a step's forgery travels. */
export function linkOf({ on, act }: Step): Link {
  if (on === "start") return "uplink";
  const link = on.slice(0, on.indexOf(" ")) as Link;
  if (act !== "answer" || link === "local") return link;
  return link === "uplink" ? "downlink" : "uplink";
}

export function describePlan({ pose, steps }: Plan): string {
  const said = steps.map(({ on, act, forgery, oracle }): string => {
    const name = on.slice(on.indexOf(" ") + 1);
    if (!forgery) return `stops ${name}`;
    const source = oracle ? `, from the reply to ${describeForgery(oracle)} in a second run` : "";
    return `${on === "start" ? "opens" : `${act}s ${name}`} with ${describeForgery(forgery)}${source}`;
  });
  const who = { cell: "A false cell", device: "A false device", middle: "A relay" }[pose];
  return `${who} ${said.join(", then ") || "listens"}`;
}

/** Carries out plans on one stage, and remembers all that it hears there. */
export class Player {
  readonly stage: Stage;
  readonly forger: Forger;
  #read = 0;
  #address = OWN_ADDRESS;

  constructor(stage: Stage) {
    this.stage = stage;
    this.forger = new Forger(stage.random);
  }

  /** Takes in what went over the air since it last listened. */
  listen(): void {
    const { heard } = this.stage;
    for (; this.#read < heard.length; this.#read++) this.forger.hear(heard[this.#read] as Heard);
  }

  /** Wakes these devices, unless it poses as one. With `unfinished`, a relay lets no attach end. */
  async play(plan: Plan, ids: readonly number[], unfinished: boolean = false): Promise<Run> {
    const { stage } = this;
    const { pose, steps } = plan;
    const addresses = pose === "device" ? [this.#address++] : ids;
    const left: number[] = steps.map(({ insists }) => (insists ? INSISTENCE : 1));
    const heard: Heard[] = [];
    let reactsFrom = steps.length === 0 ? 0 : undefined;

    const consulted = new Map<number, (reply: Heard) => void>();

    const consult = (oracle: Forgery, forgery: Forgery, packet: Heard): void => {
      const send = (device: number, pdu: Buffer | undefined): void =>
        pdu && stage.send({ link: "uplink", device, pdu });
      const address = this.#address++;
      consulted.set(address, (reply): void => send(packet.device, this.forger.forge(forgery, reply)));
      send(address, this.forger.forge(oracle, packet));
    };

    const take = (on: Point, packet?: Heard): Buffer[] | undefined => {
      const at = steps.findIndex((step, place) => step.on === on && (left[place] as number) > 0);
      const step = steps[at];
      if (!step) return undefined;
      left[at] = (left[at] as number) - 1;
      const pdu = step.forgery && this.forger.forge(step.forgery, packet);
      if (step.forgery && !pdu) return [];
      if (at === steps.length - 1) reactsFrom ??= heard.length;
      if (!pdu) return [];
      if (step.oracle && step.forgery && packet) {
        consult(step.oracle, step.forgery, packet);
        return [];
      }
      if (step.act === "replace") return [pdu];
      const device = packet?.device ?? (addresses[0] as number);
      const fellow = packet?.to ?? ids.find((id) => id !== device) ?? OWN_ADDRESS;
      const link = linkOf(step);
      stage.send(link === "local" ? { link, device: fellow, to: device, pdu } : { link, device, pdu });
      return [];
    };

    this.listen();
    stage.note(describePlan(plan));
    stage.intercept = (packet): Buffer[] => {
      const { link, device, message, pdu } = packet;
      this.listen();
      consulted.get(device)?.(packet);
      consulted.delete(device);
      // The node is still repeating itself from an earlier run.
      if (!addresses.includes(device) || (link === "downlink" && pose === "cell")) return [];
      heard.push(packet);
      const passes = link === "local" || (pose === "middle" && !(unfinished && message.type === "Protected"));
      return take(pointOf(packet), packet) ?? (passes ? [pdu] : []);
    };
    if (pose === "device") take("start");
    else for (const id of ids) stage.wake(id);
    const quietMs = addresses.length > 1 ? GROUP_QUIET_MS : QUIET_MS;
    for (let waited = 0, before = -1; heard.length > before && waited < LONGEST_MS; waited += quietMs) {
      before = heard.length;
      await stage.wait(quietMs);
    }
    if (pose !== "device") for (const id of ids) stage.switchOff(id);
    stage.intercept = undefined;
    return { heard, reaction: reactsFrom === undefined ? undefined : heard.slice(reactsFrom) };
  }
}
