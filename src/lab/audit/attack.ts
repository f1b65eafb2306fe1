import type { Credentials } from "../../protocols/shared/credentials.ts";
import type { WorldOptions } from "../world.ts";
import type { Heard } from "./heard.ts";
import type { Stage } from "./stage.ts";

/** What happened, in a sentence. */
export interface Finding {
  broken: boolean;
  evidence: string;
}

export const broken = (evidence: string): Finding => ({ broken: true, evidence });
export const holds = (evidence: string): Finding => ({ broken: false, evidence });

/** One way to attack, on a stage of its own. */
export interface Tactic extends Pick<WorldOptions, "devices" | "settings" | "policy"> {
  /** Whether its finding rests on how each value is derived, and not only on what the ends do. */
  deduces?: boolean;
  run(stage: Stage): Promise<Finding>;
}

/** A weakness is broken if any of its tactics succeeds. */
export interface Attack {
  weakness: string;
  title: string;
  /** What the adversary has, beyond the radio and local links. */
  adversary: string;
  tactics: Tactic[];
  /** Why the protocol has nothing for this attack to aim at. There are then no tactics. */
  doesNotApply?: string;
}

/** What an adversary knows of one protocol. */
export interface Playbook {
  /** Every session key that these credentials give for the runs that were heard. */
  keys(stage: Stage, stolen: Credentials[], heard: Heard[]): Buffer[];
  /** What a member can tell, from these runs, that their devices will call themselves next. */
  nextIdentifiers?(stage: Stage, stolen: Credentials, heard: Heard[]): Buffer[];
  /** Whether a leader speaks for its group. */
  hasLeader?: boolean;
  /** The reason, for each general weakness that does not apply. */
  doesNotApply?: Record<string, string>;
  /** Further tactics for the general weaknesses, by their names. */
  tactics?: Record<string, Tactic[]>;
  attacks?: Attack[];
}

export const NOTHING = "Nothing";
export const ONE_MEMBER = "One member's keys";
export const TWO_MEMBERS = "Two members' keys";
export const FORMER_NETWORK = "All that a serving node was given";

export const stateOf = <State>({ protocols }: Credentials, { protocol }: Stage): State =>
  protocols[protocol.name] as State;

/** Cuts the devices off from the network, and answers in its place. */
export function standIn(stage: Stage, reply: (packet: Heard) => Buffer | undefined): void {
  stage.intercept = (packet): Buffer[] => {
    if (packet.link === "local") return [packet.pdu];
    const pdu = packet.link === "uplink" && reply(packet);
    if (pdu) stage.send({ ...packet, link: "downlink", pdu });
    return [];
  };
}

export async function lockedOut(
  stage: Stage,
  after: string,
  ids: readonly number[] = stage.everyone,
): Promise<Finding> {
  stage.intercept = undefined;
  stage.note("The adversary withdraws");
  await stage.attach(ids);
  const failed = await stage.attach(ids);
  return failed.length > 0
    ? broken(`After ${after}, ${failed.length} of ${ids.length} devices could not attach.`)
    : holds(`After ${after}, every device attached.`);
}
