import type { GroupIo, HomeIo } from "../protocol.ts";
import type { Member } from "../shared/group.ts";
import { blockOf } from "./keys.ts";
import type { AuthG } from "./messages.ts";
import { findTid, type Issue, readRoll, tagOf } from "./roll.ts";

/** Reading one member costs about as much as this many in a range. */
const SPARSE = 4;

/** One member of an AUTH_G, and as much as home could find of it. */
export interface Claimant {
  place: number;
  tmsi: Buffer;
  nonce: Buffer | undefined;
  seat?: { slot: number; issue: Issue } | undefined;
  /** Absent where the member has left. */
  member?: Member | undefined;
}

export interface Resolved<Settings> {
  group: GroupIo<Settings> | undefined;
  /** The group key that went with the leader's TID. */
  leaderKg: Buffer | undefined;
  claimants: Claimant[];
}

export function byBlock<T>(items: readonly T[], slotOf: (item: T) => number): [block: number, items: T[]][] {
  const blocks = new Map<number, T[]>();
  for (const item of items) {
    const block = blockOf(slotOf(item));
    const known = blocks.get(block);
    if (known) known.push(item);
    else blocks.set(block, [item]);
  }
  return [...blocks];
}

async function membersIn(group: GroupIo<unknown>, wanted: readonly number[]): Promise<Map<number, Member>> {
  const ranges = byBlock(wanted, (slot) => slot).flatMap(([, slots]): [number, number][] => {
    const from = Math.min(...slots);
    const to = Math.max(...slots) + 1;
    return to - from <= SPARSE * slots.length ? [[from, to]] : slots.map((slot) => [slot, slot + 1]);
  });
  const members = await Promise.all(ranges.map(([from, to]) => group.members(from, to)));
  return new Map(members.flat().map((member) => [member.slot, member]));
}

/** Step 5: the first TID that home knows gives the group, and each TMSI a member of it. */
export async function resolve<Settings>(home: HomeIo<Settings>, authG: AuthG): Promise<Resolved<Settings>> {
  let group: GroupIo<Settings> | undefined;
  const blocks = new Set<number>();
  const issues = new Map<string, Issue>();
  const seats = new Map<number, Claimant["seat"]>();

  async function issueOf(tid: Buffer): Promise<Issue | undefined> {
    const name = tid.toString("latin1");
    const listing = issues.has(name) ? undefined : await findTid(home.directory, tid);
    if (listing) group ??= await home.group(listing.gid);
    if (group && listing?.gid === group.group.gid && !blocks.has(listing.block)) {
      blocks.add(listing.block);
      const seen = new Set<Issue>();
      for (const [slot, { held }] of await readRoll(group, listing.block)) {
        for (const { issue, tag } of held) {
          seats.set(tag, { slot, issue });
          seen.add(issue);
        }
      }
      for (const issue of seen) issues.set(issue.tid.toString("latin1"), issue);
    }
    return issues.get(name);
  }

  const leaderKg = (await issueOf(authG.tid))?.kg;
  const claimants: Claimant[] = [];
  for (const { tid = authG.tid, members } of authG.cohorts) {
    const issue = await issueOf(tid);
    for (const { tmsi, nonce } of members) {
      const seat = seats.get(tagOf(tmsi));
      claimants.push({ place: claimants.length, tmsi, nonce, seat: seat?.issue === issue ? seat : undefined });
    }
  }
  if (group) {
    const slots = claimants.flatMap(({ seat }) => (seat ? [seat.slot] : []));
    const members = await membersIn(group, slots);
    for (const claimant of claimants) claimant.member = claimant.seat && members.get(claimant.seat.slot);
  }
  return { group, leaderKg, claimants };
}
