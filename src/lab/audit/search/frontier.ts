import type { Random } from "../../../core/env.ts";
import type { Protocol } from "../../../protocols/protocol.ts";
import type { Heard } from "../heard.ts";
import type { Forger, Forgery } from "./forger.ts";
import { isShared, type Kind, kindsOf, valuesOf } from "./kinds.ts";
import { below, boldForgeries, fineForgeries, oneOf, randomForgery } from "./moves.ts";
import { linkOf, type Plan, type Point, type Pose, pointOf, type Run, type Step } from "./plan.ts";

const MAX_DEPTH = 6;
const MIRRORS = ["mirrored", "reversed"] as const;
/** Plans are tried in this order. */
const Rank = { lead: 0, likely: 1, bold: 2, fine: 3, unlikely: 4, again: 5 } as const;

const isExtreme = (value: unknown): boolean =>
  typeof value === "number" && (value === 0 || (value >= 255 && Math.log2(value + 1) % 8 === 0));

/** What tells one reaction from another: its messages, their lengths, and the numbers in them that are extreme. */
function signatureOf(reaction: readonly Heard[]): string {
  const marks = reaction.map((packet): string => {
    const extremes = valuesOf(packet.message).filter(([, value]) => isExtreme(value));
    return `${pointOf(packet)} ${packet.pdu.length} ${extremes.join()}`;
  });
  return [...new Set(marks)].sort().join();
}

/** Chooses the next plan for one pose. A plan that got a new reaction is varied, and carried a step further. */
export class Frontier {
  /** The plans that got a new reaction. */
  readonly fruitful: Plan[] = [];
  readonly #queues: Plan[][] = Object.values(Rank).map(() => []);
  /** Where a further step can go, and the plan that leads there. */
  readonly #openings: { plan: Plan; on: Point }[] = [];
  readonly #seen = new Set<string>();
  readonly #kinds: Kind[];
  readonly #protocol: Protocol;
  readonly #pose: Pose;
  readonly #random: Random;

  /** `leads` are plans that got somewhere in another pose. */
  constructor(protocol: Protocol, pose: Pose, random: Random, leads: readonly Plan[] = []) {
    this.#kinds = kindsOf(protocol);
    this.#protocol = protocol;
    this.#pose = pose;
    this.#random = random;
    this.#queues[Rank.lead] = [{ pose, steps: [] }, ...leads.map(({ steps }) => ({ pose, steps }))];
  }

  next(forger: Forger): Plan {
    const random = this.#random;
    const rank = this.#queues.findIndex(({ length }) => length > 0);
    const queue = this.#queues[rank];
    // Plans of the last rank multiply without end, so they take turns with chance.
    if (queue && rank === Rank.lead) return queue.shift() as Plan;
    if (queue && (rank < Rank.again || below(2, random)))
      return queue.splice(below(queue.length, random), 1)[0] as Plan;
    const { plan, on } = oneOf(this.#openings, random);
    const act = oneOf(this.#actsAt(on), random);
    const forgery = randomForgery(oneOf(this.#kindsFor({ on, act }, forger), random), random);
    return { ...plan, steps: [...plan.steps, { on, act, forgery, insists: below(2, random) === 0 }] };
  }

  learn(plan: Plan, { reaction }: Run, forger: Forger): void {
    if (!reaction) return;
    const last = plan.steps.at(-1);
    if (last?.forgery && reaction.length > 0 && this.#pose !== "middle") {
      this.#vary({ ...plan, steps: plan.steps.slice(0, -1) }, last, last.forgery.kind);
    }
    if (!this.#isNew(`reaction ${signatureOf(reaction)}`)) return;
    this.fruitful.push(plan);
    if (plan.steps.length === MAX_DEPTH) return;
    const points: Point[] = this.#pose === "device" && !last ? ["start"] : reaction.map(pointOf);
    for (const on of new Set(points)) {
      this.#openings.push({ plan, on });
      if (this.#isNew(`point ${on}`)) this.#open(plan, on, forger, on.endsWith("Reject") ? Rank.again : undefined);
      else if (last?.forgery && this.#isNew(`point ${on} after ${last.forgery.kind.message.name}`))
        this.#open(plan, on, forger, Rank.again);
    }
  }

  #open(plan: Plan, on: Point, forger: Forger, rank?: number): void {
    // A lone device's calls reach nobody; the relay explores the local link.
    if (this.#pose === "cell" && on.startsWith("local")) return;
    const relays = this.#pose === "middle";
    if (relays) this.#add(rank ?? Rank.likely, plan, { on, act: "stop" });
    if (this.#pose === "device" && rank === undefined) this.#consult(plan, on, forger);
    for (const act of this.#actsAt(on)) {
      for (const kind of this.#kindsFor({ on, act }, forger)) {
        const step: Step = { on, act, forgery: { kind, from: "built", changes: {} }, insists: this.#pose === "cell" };
        const heard = forger.heard(kind);
        const same = act === "replace" && on.endsWith(` ${kind.message.name}`);
        // A relay has far more to choose from, and starts with changes to what passes.
        const likely = relays ? same : heard !== undefined || (kind.link ? this.#pose === "cell" : !isShared(kind));
        this.#add(rank ?? (likely ? Rank.likely : Rank.unlikely), plan, step);
        const rejects = kind.message.name.endsWith("Reject") && this.#pose === "cell";
        if (rank === undefined && likely && (heard || rejects)) this.#vary(plan, step, kind);
      }
    }
  }

  /** Puts the node's challenge to the node itself, in a second run that opens as this one did. */
  #consult(plan: Plan, on: Point, forger: Forger): void {
    const opener = plan.steps[0]?.forgery?.kind;
    if (!opener) return;
    const answers = this.#kindsFor({ on, act: "answer" }, forger).filter(
      (kind) => forger.heard(kind) && !isShared(kind) && !this.#protocol.serving.opens.includes(kind.message),
    );
    const copies = (kind: Kind): Forgery[] => MIRRORS.map((from) => ({ kind, from, changes: {} }));
    for (const oracle of copies(opener))
      for (const forgery of answers.flatMap(copies))
        this.#add(Rank.likely, plan, { on, act: "answer", forgery, oracle });
  }

  #vary(plan: Plan, step: Step, kind: Kind): void {
    if (!this.#isNew(`varied ${step.on} ${step.act} ${kind.message.name}`)) return;
    const relays = this.#pose === "middle";
    for (const forgery of boldForgeries(kind)) this.#add(relays ? Rank.fine : Rank.bold, plan, { ...step, forgery });
    for (const forgery of fineForgeries(kind, step.act === "replace" ? "last" : "built"))
      this.#add(step.on === "start" ? Rank.bold : Rank.fine, plan, { ...step, forgery });
  }

  #actsAt(on: Point): Step["act"][] {
    return this.#pose === "middle" && on !== "start" ? ["answer", "replace"] : ["answer"];
  }

  /** Every message that the receiver could take: all but those that are known to belong on another link. */
  #kindsFor(step: Step, forger: Forger): Kind[] {
    const link = linkOf(step);
    if (step.on === "start") return this.#kinds.filter(({ message }) => this.#protocol.serving.opens.includes(message));
    return this.#kinds.filter((kind) => (kind.link ?? forger.heard(kind)?.link ?? link) === link);
  }

  #add(rank: number, plan: Plan, step: Step): void {
    this.#queues[rank]?.push({ ...plan, steps: [...plan.steps, step] });
  }

  #isNew(what: string): boolean {
    return this.#seen.size < this.#seen.add(what).size;
  }
}
