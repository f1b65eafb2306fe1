import { MusterError } from "../core/errors.ts";
import type { Seat } from "../protocols/shared/group.ts";
import { rangesOf } from "../protocols/shared/slots.ts";
import { Happened } from "../subscription/events.ts";
import type { Change } from "./change.ts";
import { recordChange, requireGroup } from "./groups.ts";
import { MAX_NOTED_AT_ONCE, noteEdit } from "./history/events.ts";
import { overtakeSeats } from "./overtaking.ts";
import { groupProfiles, reviewSubscribers } from "./reviews.ts";
import { revise } from "./revisions.ts";
import { batches, prefixRange, type Reader, repeat } from "./sql/driver.ts";
import type { Selection } from "./store.ts";

interface Candidate {
  imsi: string;
  enabled: boolean;
  /** The group that it is in now. */
  gid: number | null;
  /** Its slot, present or former, in the group that was asked about. */
  slot: number | null;
}
type Seated = Candidate & Seat;
type CandidateRow = [imsi: string, enabled: number, gid: number | null, slot: number | null];

const CANDIDATES = `SELECT s.imsi, s.enabled, s.gid, CASE WHEN s.gid = ? THEN s.slot ELSE f.slot END
  FROM subscribers s LEFT JOIN former_seats f ON f.gid = ? AND f.imsi = s.imsi`;

export function unknownSubscriber(imsi: string): MusterError {
  return new MusterError("unknown-subscriber", `there is no subscriber ${imsi}`);
}

function toCandidate([imsi, enabled, gid, slot]: CandidateRow): Candidate {
  return { imsi, enabled: enabled === 1, gid, slot };
}

/** A prefix gives IMSI order; a list keeps its own. */
async function select(db: Reader, gid: number, selection: Selection): Promise<Candidate[]> {
  if ("imsiPrefix" in selection) {
    const sql = `${CANDIDATES} WHERE s.imsi >= ? AND s.imsi < ? ORDER BY s.imsi`;
    return (await db.all<CandidateRow>(sql, [gid, gid, ...prefixRange(selection.imsiPrefix)])).map(toCandidate);
  }
  const candidates: Candidate[] = [];
  for (const imsis of batches([...new Set(selection.imsis)])) {
    const sql = `${CANDIDATES} WHERE s.imsi IN (${repeat("?", imsis.length)})`;
    const rows = new Map((await db.all<CandidateRow>(sql, [gid, gid, ...imsis])).map((row) => [row[0], row]));
    for (const imsi of imsis) {
      const row = rows.get(imsi);
      if (!row) throw unknownSubscriber(imsi);
      candidates.push(toCandidate(row));
    }
  }
  return candidates;
}

/** A disabled member holds a seat, but is in the history only from when it is enabled. */
async function recordMoves(tx: Change, gid: number, kind: "join" | "leave", moved: Seated[]): Promise<number> {
  const seats = moved.filter(({ enabled }) => enabled).sort((a, b) => a.slot - b.slot);
  if (seats.length > 0) await recordChange(tx, gid, kind, seats);
  if (moved.length === 0) return 0;
  const slots = rangesOf(moved.map(({ slot }) => slot));
  await revise(tx, gid, kind === "join" ? { changed: slots } : { voided: slots });
  const [from, to] = kind === "join" ? [null, gid] : [gid, null];
  const imsis = moved.map(({ imsi }) => imsi);
  if (imsis.length <= MAX_NOTED_AT_ONCE)
    await noteEdit(tx, imsis, kind === "join" ? Happened.joined : Happened.leftGroup);
  await reviewSubscribers(tx, imsis, to, { inherited: await groupProfiles(tx, from) });
  return moved.length;
}

export async function addMembers(tx: Change, gid: number, selection: Selection): Promise<number> {
  await overtakeSeats(tx, selection);
  return seatMembers(tx, gid, selection);
}

export async function removeMembers(tx: Change, gid: number, selection: Selection): Promise<number> {
  await overtakeSeats(tx, selection, gid);
  return unseatMembers(tx, gid, selection);
}

export async function seatMembers(tx: Change, gid: number, selection: Selection): Promise<number> {
  let { slots } = await requireGroup(tx, gid);
  const joining = (await select(tx, gid, selection)).filter((candidate) => candidate.gid !== gid);
  for (const candidate of joining) {
    if (candidate.gid !== null) {
      const { name } = await requireGroup(tx, candidate.gid);
      throw new MusterError("conflict", `${candidate.imsi} is already in group "${name}"; remove it from there first`);
    }
    candidate.slot ??= slots++;
  }
  for (const batch of batches(joining)) {
    await tx.run(
      `UPDATE subscribers SET gid = ?, slot = v.column2
       FROM (VALUES ${repeat("(?, CAST(? AS INTEGER))", batch.length)}) AS v WHERE imsi = v.column1`,
      [gid, ...batch.flatMap(({ imsi, slot }) => [imsi, slot])],
    );
  }
  await tx.run("UPDATE device_groups SET slots = ? WHERE gid = ?", [slots, gid]);
  return recordMoves(tx, gid, "join", joining as Seated[]);
}

export async function unseatMembers(tx: Change, gid: number, selection: Selection): Promise<number> {
  const leaving = (await select(tx, gid, selection)).filter((candidate) => candidate.gid === gid);
  for (const imsis of batches(leaving.map(({ imsi }) => imsi))) {
    const where = `WHERE imsi IN (${repeat("?", imsis.length)})`;
    await tx.run(
      `INSERT INTO former_seats SELECT gid, imsi, slot FROM subscribers ${where} ON CONFLICT DO NOTHING`,
      imsis,
    );
    await tx.run(`UPDATE subscribers SET gid = NULL, slot = NULL ${where}`, imsis);
  }
  return recordMoves(tx, gid, "leave", leaving as Seated[]);
}
