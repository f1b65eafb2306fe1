import { MusterError } from "../../core/errors.ts";
import { list, octets, pack, struct, u16, u32, u48, unpack } from "../../wire/fields.ts";
import type { GroupIo, Records, Surroundings } from "../protocol.ts";

const FORMAT = 1;

/** The identifiers that one run gave out in one block, and the group key that went with them. */
export interface Issue {
  tid: Buffer;
  randHss: Buffer;
  kg: Buffer;
}

/** Identifiers that a member may hold. Six octets of the TMSI are enough to find it; its MAC is the proof. */
export interface Held {
  issue: Issue;
  tag: number;
}

/** `held` is oldest first, and `ts` is the latest timestamp that was accepted under its first. */
export interface Entry {
  ts: number;
  held: Held[];
}

/** What home knows of one block, by slot. */
export type Roll = Map<number, Entry>;

interface StoredRoll {
  format: number;
  packed: Buffer;
}

export interface Listing {
  gid: number;
  block: number;
}

const layout = struct({
  issues: list(struct({ tid: octets(16), randHss: octets(16), kg: octets(16) })),
  entries: list(struct({ slot: u32, ts: u48, held: list(struct({ issue: u16, tag: u48 })) })),
});

export const tagOf = (tmsi: Buffer): number => tmsi.readUIntBE(0, 6);
const rollKey = (block: number): string => `roll/${block}`;
const tidKey = (tid: Buffer): string => `tid/${tid.toString("hex")}`;

function decode(stored: StoredRoll | undefined): Roll {
  const roll: Roll = new Map();
  if (!stored) return roll;
  if (stored.format !== FORMAT) {
    throw new MusterError("unsupported-version", `the group's gsl-aka identifiers have format ${stored.format}`);
  }
  const { issues, entries } = unpack(layout, stored.packed);
  for (const { slot, ts, held } of entries) {
    roll.set(slot, { ts, held: held.map(({ issue, tag }) => ({ issue: issues[issue] as Issue, tag })) });
  }
  return roll;
}

/** Each issue that a member may hold, and its number. */
function issuesOf(roll: Roll): Map<Issue, number> {
  const issues = new Map<Issue, number>();
  for (const { held } of roll.values()) {
    for (const { issue } of held) if (!issues.has(issue)) issues.set(issue, issues.size);
  }
  return issues;
}

function encode(roll: Roll, issues: Map<Issue, number>): StoredRoll {
  const entries = Array.from(roll, ([slot, { ts, held }]) => ({
    slot,
    ts,
    held: held.map(({ issue, tag }) => ({ issue: issues.get(issue) as number, tag })),
  }));
  return { format: FORMAT, packed: pack(layout, { issues: [...issues.keys()], entries }) };
}

export const readRoll = async (io: Records, block: number): Promise<Roll> =>
  decode(await io.record<StoredRoll>(rollKey(block)));

export const findTid = (directory: Records, tid: Buffer): Promise<Listing | undefined> =>
  directory.record<Listing>(tidKey(tid));

export async function listTid(io: GroupIo<unknown>, block: number, tid: Buffer): Promise<void> {
  await io.directory.updateRecord(tidKey(tid), (): Listing => ({ gid: io.group.gid, block }));
}

/** Changes a block atomically. The directory then gains the TIDs that came, and loses those that no one can hold. */
export async function changeRoll<T>(io: GroupIo<unknown>, block: number, change: (roll: Roll) => T): Promise<T> {
  let outcome!: { result: T; came: Issue[]; went: Issue[] };
  await io.updateRecord<StoredRoll>(rollKey(block), (old): StoredRoll => {
    const roll = decode(old);
    const before = issuesOf(roll);
    const result = change(roll);
    const after = issuesOf(roll);
    const came = [...after.keys()].filter((issue) => !before.has(issue));
    outcome = { result, came, went: [...before.keys()].filter((issue) => !after.has(issue)) };
    return encode(roll, after);
  });
  await Promise.all([
    ...outcome.came.map(({ tid }) => listTid(io, block, tid)),
    ...outcome.went.map(({ tid }) => io.directory.updateRecord(tidKey(tid), (): undefined => undefined)),
  ]);
  return outcome.result;
}

/**
 * A member has proved itself under the TMSI `tag`, and is given `next`. Home keeps the identifiers that it used and
 * the last two given since, as it cannot know which arrived. Returns false, and changes nothing, for a replay.
 */
export function advance(
  io: Pick<Surroundings, "repaired">,
  entry: Entry,
  tag: number,
  ts: number,
  next: Held,
): boolean {
  const at = entry.held.findIndex((held) => held.tag === tag);
  const used = entry.held[at];
  if (!used || (at === 0 && ts <= entry.ts && io.repaired("refuse-replays"))) return false;
  const keep = io.repaired("keep-identifiers");
  const unused = at === 0 ? entry.held.slice(1).slice(-1) : [];
  entry.held = keep ? [used, ...unused, next] : [next];
  entry.ts = keep ? ts : 0;
  return true;
}
