import { type Entry, folded, Happened, MAX_ENTRIES, troubleIn } from "../../subscription/events.ts";
import type { Change } from "../change.ts";
import { batches, type Reader, repeat, type Value } from "../sql/driver.ts";

// A subscriber's history is one row, so it is bounded without a sweep. A stranger is an IMSI that has a history but is
// no subscriber; anyone on the air can make one, so their number is bounded too.

export const MAX_STRANGERS = 10_000;
export const STRANGER_MS = 7 * 86_400_000;
/** Adding or seating more than this at once writes no history, which would double the work. */
export const MAX_NOTED_AT_ONCE = 200;

export interface NewEvent {
  who: string | { gid: number; slot: number };
  entry: Entry;
}

export interface History {
  imsi: string;
  /** Oldest first. */
  entries: Entry[];
  /** How many older ones have made room. */
  earlier: number;
}

type Row = [imsi: string, entries: string, earlier: number];
const toHistory = ([imsi, entries, earlier]: Row): History => ({ imsi, entries: JSON.parse(entries), earlier });

/** Why it was absent at the time. If it has been edited since, the first such edit says what it was before. */
function absence([at]: Entry, stored: readonly Entry[], enabled: number | null): number {
  for (const [when, code] of stored) {
    if (when < at) continue;
    if (code === Happened.added) return Happened.refusedUnknown;
    if (code === Happened.enabled || code === Happened.removed) return Happened.refusedDisabled;
  }
  if (enabled === 1) return Happened.absent;
  return enabled === null ? Happened.refusedUnknown : Happened.refusedDisabled;
}

async function byImsi(db: Reader, events: readonly NewEvent[]): Promise<Map<string, Entry[]>> {
  const slots = new Map<number, Set<number>>();
  for (const { who } of events) {
    if (typeof who !== "string") slots.set(who.gid, (slots.get(who.gid) ?? new Set<number>()).add(who.slot));
  }
  const seated = new Map<string, string>();
  for (const [gid, all] of slots) {
    for (const batch of batches([...all])) {
      const sql = `SELECT slot, imsi FROM subscribers WHERE gid = ? AND slot IN (${repeat("?", batch.length)})`;
      for (const [slot, imsi] of await db.all<[number, string]>(sql, [gid, ...batch]))
        seated.set(`${gid} ${slot}`, imsi);
    }
  }
  const found = new Map<string, Entry[]>();
  for (const { who, entry } of events) {
    const imsi = typeof who === "string" ? who : seated.get(`${who.gid} ${who.slot}`);
    if (imsi && !found.get(imsi)?.push(entry)) found.set(imsi, [entry]);
  }
  return found;
}

export async function appendEvents(tx: Change, events: readonly NewEvent[]): Promise<void> {
  const news = await byImsi(tx, events);
  let anyStranger = false;
  for (const batch of batches([...news.keys()])) {
    const rows = await tx.all<[string, string | null, number | null, number | null]>(
      `SELECT v.column1, entries, earlier, enabled FROM (VALUES ${repeat("(?)", batch.length)}) AS v
       LEFT JOIN histories ON histories.imsi = v.column1 LEFT JOIN subscribers ON subscribers.imsi = v.column1`,
      batch,
    );
    const values = rows.flatMap(([imsi, text, earlier, enabled]): Value[] => {
      const stored: Entry[] = text ? JSON.parse(text) : [];
      const added = (news.get(imsi) as Entry[]).map((entry) =>
        entry[1] === Happened.absent ? (entry.with(1, absence(entry, stored, enabled)) as Entry) : entry,
      );
      const entries = folded([...stored, ...added]);
      const cut = entries.splice(0, entries.length - MAX_ENTRIES).length;
      const troubleAt = enabled === null ? null : (troubleIn(entries)?.[0] ?? null);
      anyStranger ||= enabled === null;
      return [imsi, JSON.stringify(entries), (earlier ?? 0) + cut, troubleAt, enabled === null ? tx.now : null];
    });
    await tx.run(
      `INSERT INTO histories VALUES ${repeat("(?, ?, ?, ?, ?)", batch.length)} ON CONFLICT (imsi) DO UPDATE SET
       entries = excluded.entries, earlier = excluded.earlier, trouble_at = excluded.trouble_at, stranger_at = excluded.stranger_at`,
      values,
    );
  }
  if (anyStranger) await forgetStrangers(tx);
}

/** An edit is noted by the transaction that makes it. */
export function noteEdit(tx: Change, imsis: readonly string[], code: number): Promise<void> {
  return appendEvents(
    tx,
    imsis.map((who) => ({ who, entry: [tx.now, code, 1, ""] })),
  );
}

export async function forgetStrangers(tx: Change): Promise<void> {
  const [at, imsi] = (await tx.get<[number, string]>(
    `SELECT stranger_at, imsi FROM histories WHERE stranger_at IS NOT NULL
     ORDER BY stranger_at DESC, imsi DESC LIMIT 1 OFFSET ${MAX_STRANGERS}`,
  )) ?? [0, ""];
  const last = [Math.max(at, tx.now - STRANGER_MS), imsi];
  const old = "stranger_at IS NOT NULL AND (stranger_at, imsi) <= (?, ?)";
  // A large import does not look for the histories of those that it adds.
  await tx.run(`UPDATE histories SET stranger_at = NULL WHERE ${old} AND ${IS_SUBSCRIBER}`, last);
  await tx.run(`DELETE FROM histories WHERE ${old}`, last);
}

const IS_SUBSCRIBER = "EXISTS (SELECT 1 FROM subscribers WHERE subscribers.imsi = histories.imsi)";
const SELECT = "SELECT imsi, entries, earlier FROM histories";

export async function readHistory(db: Reader, imsi: string): Promise<History> {
  return toHistory((await db.get<Row>(`${SELECT} WHERE imsi = ?`, [imsi])) ?? [imsi, "[]", 0]);
}

export async function readTroubled(db: Reader, limit: number): Promise<History[]> {
  const sql = `${SELECT} WHERE trouble_at IS NOT NULL ORDER BY trouble_at DESC LIMIT ?`;
  return (await db.all<Row>(sql, [limit])).map(toHistory);
}

export async function readStrangers(db: Reader): Promise<History[]> {
  return (await db.all<Row>(`${SELECT} WHERE stranger_at IS NOT NULL AND NOT ${IS_SUBSCRIBER}`)).map(toHistory);
}
