import { randomUUID } from "node:crypto";
import type { Callback } from "../subscription/core-context.ts";
import type { Change } from "./change.ts";
import type { Driver } from "./sql/driver.ts";
import { batches, type Reader, ROW_WRITE_WAIT_MS, repeat, type Transaction, type Value } from "./sql/driver.ts";

// What a node must learn is a row here, written by the transaction that makes the change and deleted once the node
// has acknowledged it. A node has at most one row of each kind for a subject, so a later change overtakes an earlier
// one, and what is sent is read from the store at the time.

/** A node, and how it was last reached. */
export interface Target {
  host: string;
  realm: string;
  /** The peer that its request came through: the node itself, or a relay. */
  via: string;
  /** Empty for a reset, which is for every network. */
  plmn: string;
}

export const DELIVERY_KINDS = ["cancel", "profile", "roster", "reset"] as const;
export type DeliveryKind = (typeof DELIVERY_KINDS)[number];

/** The flags of a cancellation; with neither, the device has moved. A roster may have `newKey`. */
export const Why = { withdrawn: 1, newKey: 2 } as const;

export interface NewDelivery {
  kind: DeliveryKind;
  /** An IMSI; for a roster, `rosterSubject`; empty for a reset. */
  subject: string;
  to: Target;
  /** `Why`; for a profile, the `profileParts` that the node may hold. Those of an overtaken row are kept. */
  flags: number;
  /** Where a 5G function takes a cancellation, which outlasts the registration that said so. An SMF's names its session. */
  callbacks?: (Callback & { pduSessionId?: number })[] | undefined;
}

export interface Delivery extends NewDelivery {
  /** Milliseconds since 1970. */
  since: number;
  tries: number;
  /** Why the last try failed. */
  trouble?: string | undefined;
}

/** A delivery that one process has taken, for a while, to send. */
export interface Claimed extends Delivery {
  /** The same for every try, until the delivery is overtaken. So an acknowledgement counts however late it is. */
  claim: string;
}

/** How a try ended. Without `failure`, the delivery is done with. */
export interface Settled {
  delivery: Claimed;
  failure?: { trouble: string; waitMs: number } | undefined;
}

/** Lower values of `due` go first, so one removal does not wait behind a whole group's. */
export const Due = { first: 0, bulk: 1 } as const;
/** A row that is due later than this was put off before the clock stepped back. */
export const MAX_WAIT_MS = 60_000;

const ON_CONFLICT = `ON CONFLICT (subject, node, kind) DO UPDATE
  SET target = excluded.target, flags = deliveries.flags | excluded.flags, due = excluded.due, tries = 0, claim = NULL,
    callbacks = coalesce(excluded.callbacks, deliveries.callbacks)`;
const INSERT = "INSERT INTO deliveries (subject, node, kind, target, flags, since, due, callbacks)";
const COLUMNS = "subject, kind, target, flags, since, tries, trouble, callbacks";
type Row = [string, DeliveryKind, string, number, number, number, string | null, string | null];

export const nodeOf = ({ host }: Pick<Target, "host">): string => host.toLowerCase();
export const targetText = ({ host, realm, via, plmn }: Target): string => JSON.stringify({ host, realm, via, plmn });
export const rosterSubject = (gid: number, plmn: string): string => `group ${gid} ${plmn}`;
export const gidOf = ({ subject }: Delivery): number => Number(subject.split(" ")[1]);
export const keyOf = ({ subject, to, kind }: Omit<NewDelivery, "flags">): Value[] => [subject, nodeOf(to), kind];

function toDelivery([subject, kind, target, flags, since, tries, trouble, callbacks]: Row): Delivery {
  const delivery = { subject, kind, to: JSON.parse(target), flags, since, tries, trouble: trouble ?? undefined };
  return callbacks ? { ...delivery, callbacks: JSON.parse(callbacks) } : delivery;
}

export async function enqueue(
  tx: Pick<Change, "run" | "now">,
  deliveries: readonly NewDelivery[],
  due: number = Due.first,
): Promise<void> {
  // PostgreSQL refuses a statement that writes one row twice.
  const merged = new Map<string, NewDelivery>();
  for (const each of deliveries) {
    const key = keyOf(each).join();
    merged.set(key, { ...each, flags: each.flags | (merged.get(key)?.flags ?? 0) });
  }
  for (const batch of batches([...merged.values()])) {
    await tx.run(
      `${INSERT} VALUES ${repeat("(?, ?, ?, ?, ?, ?, ?, ?)", batch.length)} ${ON_CONFLICT}`,
      batch.flatMap((each) => [
        ...keyOf(each),
        targetText(each.to),
        each.flags,
        tx.now,
        due,
        each.callbacks ? JSON.stringify(each.callbacks) : null,
      ]),
    );
  }
}

export async function discard(tx: Transaction, deliveries: readonly Omit<NewDelivery, "flags">[]): Promise<void> {
  for (const each of deliveries) {
    await tx.run("DELETE FROM deliveries WHERE subject = ? AND node = ? AND kind = ?", keyOf(each));
  }
}

export async function deliveriesAbout(db: Reader, subjects: readonly string[]): Promise<Delivery[]> {
  const found: Delivery[] = [];
  for (const batch of batches(subjects)) {
    const sql = `SELECT ${COLUMNS} FROM deliveries WHERE subject IN (${repeat("?", batch.length)})`;
    for (const row of await db.all<Row>(sql, batch)) found.push(toDelivery(row));
  }
  return found;
}

/** The targets that have a delivery due, and whether it is a new one. It reads two index entries a target. */
export async function dueTargets(db: Driver, now: number): Promise<{ to: Target; fresh: boolean }[]> {
  const rows = await db.all<[string, number, number]>(
    `WITH RECURSIVE each_one (name) AS (
       SELECT min(target) FROM deliveries
       UNION ALL SELECT (SELECT min(target) FROM deliveries WHERE target > name) FROM each_one WHERE name IS NOT NULL
     )
     SELECT name, (SELECT min(due) FROM deliveries WHERE target = name), (SELECT max(due) FROM deliveries WHERE target = name)
     FROM each_one WHERE name IS NOT NULL`,
    [],
    ROW_WRITE_WAIT_MS,
  );
  return rows
    .filter(([, first, last]) => first <= now || last > now + 2 * MAX_WAIT_MS)
    .map(([target, first]) => ({ to: JSON.parse(target), fresh: first === Due.first }));
}

export interface ClaimRequest {
  to: Target;
  limit: number;
  /** After this long another process may take them, in case this one has died. */
  forMs: number;
  onlyFresh: boolean;
}

export async function claim(tx: Change, { to, limit, forMs, onlyFresh }: ClaimRequest): Promise<Claimed[]> {
  const target = targetText(to);
  await tx.run(`UPDATE deliveries SET due = ${Due.bulk} WHERE target = ? AND due > ?`, [
    target,
    tx.now + 2 * MAX_WAIT_MS,
  ]);
  const rows = await tx.all<[string, ...Row]>(
    `UPDATE deliveries SET due = ?, claim = coalesce(claim, ?) WHERE (subject, node, kind) IN (
       SELECT subject, node, kind FROM deliveries WHERE target = ? AND due <= ? ORDER BY due LIMIT ?
     ) RETURNING claim, ${COLUMNS}`,
    [tx.now + forMs, randomUUID(), target, onlyFresh ? Due.first : tx.now, limit],
  );
  return rows.map(([claim, ...row]) => ({ ...toDelivery(row), claim }));
}

/** A row that has been overtaken since it was claimed stays as it is. */
export async function settle(tx: Change, results: readonly Settled[]): Promise<void> {
  const where = "WHERE subject = ? AND node = ? AND kind = ? AND claim = ?";
  for (const { delivery, failure } of results) {
    const key = [...keyOf(delivery), delivery.claim];
    if (!failure) await tx.run(`DELETE FROM deliveries ${where}`, key);
    else {
      await tx.run(`UPDATE deliveries SET due = ?, trouble = ?, tries = tries + 1 ${where}`, [
        ...[tx.now + Math.min(failure.waitMs, MAX_WAIT_MS), failure.trouble.replace(/\p{C}/gu, " ").slice(0, 200)],
        ...key,
      ]);
    }
  }
}

/** What waits for one node. */
export interface Backlog {
  node: string;
  kind: DeliveryKind;
  count: number;
  /** Of the oldest, in milliseconds since 1970. */
  since: number;
  trouble?: string | undefined;
}

/** Counting reads every row, so from this many the count is kept for a while, and longer the more there are. */
const MANY = 10_000;
const ROWS_PER_KEPT_MS = 20;
const MAX_KEPT_MS = 60_000;

export function backlogReader(db: Driver): () => Promise<Backlog[]> {
  let kept: { backlog: Backlog[]; forMs: number; at: number } | undefined;
  return async (): Promise<Backlog[]> => {
    if (kept && performance.now() < kept.at + kept.forMs) return kept.backlog;
    // Those who ask meanwhile get the last count.
    if (kept) kept.at = performance.now();
    const backlog = await readBacklog(db);
    const rows = backlog.reduce((sum, { count }) => sum + count, 0);
    const forMs = Math.min(rows / ROWS_PER_KEPT_MS, MAX_KEPT_MS);
    kept = rows < MANY ? undefined : { backlog, forMs, at: performance.now() };
    return backlog;
  };
}

async function readBacklog(db: Driver): Promise<Backlog[]> {
  const rows = await db.allAside<[string, DeliveryKind, number, number, string | null]>(
    "SELECT node, kind, count(*), min(since), max(trouble) FROM deliveries GROUP BY node, kind ORDER BY node, kind",
  );
  return rows.map(([node, kind, count, since, trouble]) => ({
    node,
    kind,
    count,
    since,
    trouble: trouble ?? undefined,
  }));
}
