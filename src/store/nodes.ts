import { MusterError } from "../core/errors.ts";
import { SEATS_PER_PAGE } from "../protocols/shared/reports.ts";
import type { Change } from "./change.ts";
import { countChange } from "./change.ts";
import type { Target } from "./deliveries.ts";
import { enqueue, nodeOf } from "./deliveries.ts";
import { everyLocation } from "./locations.ts";
import { revise } from "./revisions.ts";
import type { Reader, Transaction } from "./sql/driver.ts";

// What home knows of each node apart from any one subscriber: its restarts, whether it has heard of a restore, and
// which members it serves under the group protocols, where a row for each device would cost too much.

const PAGE_BYTES = SEATS_PER_PAGE / 8;

/** A bit for each slot from `first`, within one page. */
export interface Seats {
  gid: number;
  first: number;
  bits: Buffer;
}

export interface SeatReport {
  from: Pick<Target, "host" | "plmn">;
  restarted: boolean;
  seats: readonly Seats[];
}

/** How often the node has said that it lost its sessions. */
export async function runOf(db: Reader, host: string): Promise<number> {
  return (await db.get<[number]>("SELECT run FROM nodes WHERE node = ?", [nodeOf({ host })]))?.[0] ?? 0;
}

/** Resolves to the bits that each of `seats` had before. */
export async function noteSeats(tx: Transaction, { from, restarted, seats }: SeatReport): Promise<Map<Seats, Buffer>> {
  const before = new Map<Seats, Buffer>();
  const node = nodeOf(from);
  if (restarted) {
    await tx.run("INSERT INTO nodes VALUES (?, 1, 0) ON CONFLICT (node) DO UPDATE SET run = nodes.run + 1", [node]);
    await tx.run("DELETE FROM served_seats WHERE node = ? AND plmn = ?", [node, from.plmn]);
  }
  for (const each of seats) {
    const { gid, first, bits } = each;
    const group = await tx.get<[number]>("SELECT slots FROM device_groups WHERE gid = CAST(? AS BIGINT)", [gid]);
    if (!group || first >= group[0]) continue;
    const key = [gid, Math.floor(first / SEATS_PER_PAGE), node, from.plmn];
    const where = "WHERE gid = ? AND page = ? AND node = ? AND plmn = ?";
    const page =
      (await tx.get<[Buffer]>(`SELECT bits FROM served_seats ${where}`, key))?.[0] ?? Buffer.alloc(PAGE_BYTES);
    const start = (first % SEATS_PER_PAGE) / 8;
    before.set(each, Buffer.from(page.subarray(start, start + bits.length)));
    page.set(bits, start);
    await tx.run(`DELETE FROM served_seats ${where}`, key);
    if (!page.some(Boolean)) continue;
    // With these, a search for the attached skips most pages.
    const slot = first - (first % SEATS_PER_PAGE);
    const bounds = await tx.get<[string, string]>(
      "SELECT coalesce(min(imsi), ''), coalesce(max(imsi), '') FROM subscribers WHERE gid = ? AND slot >= ? AND slot < ?",
      [gid, slot, slot + SEATS_PER_PAGE],
    );
    await tx.run("INSERT INTO served_seats VALUES (?, ?, ?, ?, ?, ?, ?)", [
      ...key,
      page,
      ...(bounds as [string, string]),
    ]);
  }
  return before;
}

/** The nodes that have a session of this member, as of their last reports. */
export async function nodesServing(db: Reader, gid: number, slot: number): Promise<SeatReport["from"][]> {
  const rows = await db.all<[string, string, Buffer]>(
    "SELECT node, plmn, bits FROM served_seats WHERE gid = ? AND page = ? ORDER BY node",
    [gid, Math.floor(slot / SEATS_PER_PAGE)],
  );
  return rows
    .filter(([, , bits]) => ((bits[(slot % SEATS_PER_PAGE) >> 3] as number) >> (slot & 7)) & 1)
    .map(([host, plmn]) => ({ host, plmn }));
}

/** Milliseconds since 1970; undefined for a database that never came from a backup. */
export async function restoredAt(db: Reader): Promise<number | undefined> {
  return (await db.get<[number | null]>("SELECT restored_at FROM home_state"))?.[0] ?? undefined;
}

/** Has a reset delivered to each of these nodes that has had none since the restore. */
export async function resetOnce(tx: Pick<Change, "get" | "run" | "now">, targets: readonly Target[]): Promise<void> {
  for (const to of targets) {
    const isNew = await tx.get(
      "INSERT INTO nodes VALUES (?, 0, 1) ON CONFLICT (node) DO UPDATE SET was_reset = 1 WHERE nodes.was_reset = 0 RETURNING 1",
      [nodeOf(to)],
    );
    if (isNew) await enqueue(tx, [{ kind: "reset", subject: "", to: { ...to, plmn: "" }, flags: 0 }]);
  }
}

/** For a database that has just been filled from a backup: what any node was told since then may be wrong now. */
export async function markRestored(plain: Transaction, now: number): Promise<void> {
  const tx = { ...plain, now };
  await countChange(tx);
  await tx.run("UPDATE home_state SET restored_at = ?", [Math.max(now, ((await restoredAt(tx)) ?? 0) + 1000)]);
  await tx.run("UPDATE nodes SET was_reset = 0");
  for (const [gid] of await tx.all<[number]>("SELECT gid FROM device_groups")) {
    await revise(tx, gid, { all: true, newKeys: true });
  }
  const targets = new Map<string, Target>();
  for await (const { location } of everyLocation(tx)) targets.set(nodeOf(location), location);
  await resetOnce(tx, [...targets.values()]);
}

/** For a node that is gone for good. Resolves to the number of deliveries that were waiting for it. */
export async function forgetNode(tx: Transaction, host: string): Promise<number> {
  const node = [nodeOf({ host })];
  const [waiting] = (await tx.get<[number]>("SELECT count(*) FROM deliveries WHERE node = ?", node)) as [number];
  if (waiting === 0) throw new MusterError("not-found", `nothing waits for a node named ${host}`);
  for (const table of ["deliveries", "holders", "covers", "served_seats"])
    await tx.run(`DELETE FROM ${table} WHERE node = ?`, node);
  return waiting;
}
