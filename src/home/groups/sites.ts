import { setImmediate as nextTurn } from "node:timers/promises";
import { protocolNamed, standardProtocol } from "../../protocols/registry.ts";
import { allowsNetwork, type Group } from "../../protocols/shared/group.ts";
import { latestIn, markSlots, type SlotRevisions } from "../../protocols/shared/slots.ts";
import type { HeldCover } from "../../store/covers.ts";
import type { GroupStep } from "../../store/revisions.ts";
import type { Store } from "../../store/store.ts";

/** What a site could do under one protocol if it lost home now. */
export interface Reserve {
  protocol: string;
  /** Whether every attach needs home, whatever the site holds. */
  needsHome: boolean;
  /** Those that it could let in. */
  members: number;
  /** When it would lose the first of them. */
  until?: number | undefined;
  /** The most attaches of one member, where there is a limit. */
  attaches?: number | undefined;
}

export interface Site {
  host: string;
  plmn: string;
  /** The peer that it asks through: itself, or a relay. */
  via: string;
  kind: "edge" | "serving";
  /** When it last asked. */
  at: number;
  /** It has yet to hear of a change, and goes on with what that change voids. */
  behind: boolean;
  protocols: Reserve[];
  /** The earliest of its protocols'. */
  until?: number | undefined;
}

function earliest(values: readonly (number | undefined)[]): number | undefined {
  const least = values.reduce<number>((low, value) => Math.min(low, value ?? low), Infinity);
  return least < Infinity ? least : undefined;
}

function reserveOf(protocol: string, held: HeldCover[], steps: GroupStep[], now: number): Omit<Reserve, "needsHome"> {
  const floor = steps.findLast((step) => step.all || step.protocols?.includes(protocol))?.revision ?? 0;
  const covers = held.filter((each) => each.protocol === protocol && each.until > now && each.revision >= floor);
  if (covers.length === 0) return { protocol, members: 0 };
  const voided: SlotRevisions = [];
  for (const step of steps) markSlots(voided, step.voided ?? [], step.revision);
  const ends = covers.flatMap(({ slots }) => slots.map(({ first, count }) => first + count));
  const untils = new Float64Array(ends.reduce((high, end) => Math.max(high, end), 0));
  // A grant that was fetched ahead counts only where it follows on from one that is in force.
  for (const { slots, from = 0, until, revision } of covers.sort((a, b) => (a.from ?? 0) - (b.from ?? 0))) {
    for (const { first, count } of slots) {
      const whole = latestIn(voided, first, first + count) <= revision;
      for (let slot = first; slot < first + count; slot++) {
        const soFar = untils[slot] as number;
        if (until <= soFar || from > Math.max(now, soFar)) continue;
        if (whole || latestIn(voided, slot) <= revision) untils[slot] = until;
      }
    }
  }
  let [members, until] = [0, Infinity];
  for (let slot = 0; slot < untils.length; slot++) {
    if (untils[slot] === 0) continue;
    members++;
    until = Math.min(until, untils[slot] as number);
  }
  if (members === 0) return { protocol, members };
  return { protocol, members, until, attaches: earliest(covers.map(({ attaches }) => attaches)) };
}

const grantsAhead = (protocol: string): boolean =>
  !!protocolNamed(protocol).home?.handlers.some(({ covers }) => covers);

/** The nodes that hold a group's grants or stock, and how long each could go on alone, by what home has given it. */
export async function sitesOf(store: Store, group: Group, now: number): Promise<Site[]> {
  const { gid, policy } = group;
  const holders = await store.holders(gid);
  const steps = holders.length > 0 ? await store.steps(gid, 0, group.revision) : [];
  const sites: Site[] = [];
  for (const { to, at, revision } of holders) {
    const held = await store.covers(gid, to);
    const behind = revision < group.revision;
    const heard = steps.filter((step) => step.revision <= revision);
    // Only an edge stocks standard vectors.
    const isEdge = held.some(({ protocol }) => protocol === standardProtocol.name);
    const offered = policy.protocols.filter((name) => !isEdge || name === standardProtocol.name);
    const allowed = allowsNetwork(policy, to.plmn) ? offered : [];
    const names = new Set([...allowed, ...(behind ? held.map(({ protocol }) => protocol) : [])]);
    const protocols = [...names].map((name) => ({
      ...reserveOf(name, held, heard, now),
      needsHome: !isEdge && !grantsAhead(name),
    }));
    const until = earliest(protocols.map((each) => each.until));
    sites.push({ ...to, kind: isEdge ? "edge" : "serving", at, behind, protocols, until });
    await nextTurn();
  }
  return sites;
}
