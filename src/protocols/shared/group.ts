import type { SubscriberKey } from "../../crypto/algorithm.ts";
import type { Profile } from "../../subscription/profile.ts";

export type Setting = number | boolean | string;

export interface Policy {
  /** The protocols that members may use. */
  protocols: string[];
  /** PLMNs (MCC and MNC, as digits) that may get the group's grants and vectors; empty for any. */
  servingNetworks: string[];
  /** How long a grant lasts. */
  grantSeconds: number;
  /** Each protocol's own settings, by protocol name. What is left out has its default. */
  settings: Record<string, Record<string, Setting>>;
  /** The vectors that an edge may hold for each member. Without it, edges hold none. */
  prefetch?: number | undefined;
  /** How long the root of an enrolled card lasts, where it is not the default. */
  rootSeconds?: number | undefined;
  /** The members' subscription, where it is not the default. */
  profile?: Profile | undefined;
}

/** The standard's name in a policy, for code that does without the registry. */
export const STANDARD = "eps-aka";

export const rootSecondsOf = ({ rootSeconds = 90 * 86_400 }: Policy): number => rootSeconds;

export const allowsNetwork = ({ servingNetworks }: Policy, plmn: string): boolean =>
  servingNetworks.length === 0 || servingNetworks.includes(plmn);

export const allows = (policy: Policy, protocol: string, plmn: string): boolean =>
  policy.protocols.includes(protocol) && allowsNetwork(policy, plmn);

export interface Group {
  /** 32 bits, never used for another group. */
  gid: number;
  name: string;
  /** 32 random bytes that never leave home; protocols derive the group's keys from them. */
  secret: Buffer;
  policy: Policy;
  /** The number of changes so far; see `GroupChange`. */
  version: number;
  /** Rises with every change that a node must learn of, a new key or policy too; see `roster.ts`. */
  revision: number;
  /** Slots handed out so far: every member's slot is below this. */
  slots: number;
  /** Members that are enabled. */
  size: number;
}

/** A slot belongs to one IMSI for the life of the group: a member that returns gets its old slot again. */
export interface Seat {
  slot: number;
  imsi: string;
}

export interface Member extends Seat {
  key: SubscriberKey;
  sqn: number;
  profile?: Profile | undefined;
}

/** One step of a group's history, from which each protocol derives its rekeying. Disabling a member is a leave. */
export interface GroupChange {
  /** The group's version after this change, from 1. */
  version: number;
  kind: "join" | "leave" | "rekey";
  seats: Seat[];
}

/** The slots whose members have left and not come back. */
export function absentSlots(history: readonly GroupChange[], before: readonly number[] = []): number[] {
  const absent = new Set(before);
  for (const { kind, seats } of history) {
    for (const { slot } of seats) {
      if (kind === "leave") absent.add(slot);
      else absent.delete(slot);
    }
  }
  return [...absent];
}
