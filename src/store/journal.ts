import type { Change } from "./change.ts";
import type { Reader } from "./sql/driver.ts";

/** Older entries are dropped, so that the journal cannot fill the disk. */
export const KEPT_ENTRIES = 100_000;
const MAX_TEXT = 500;

export interface Author {
  who: string;
  /** An address, or the command line. */
  from?: string | undefined;
}

/** Who changed what. */
export interface JournalEntry extends Author {
  id: number;
  /** Milliseconds since 1970. */
  at: number;
  what: string;
}

export async function appendEntry(tx: Change, { who, from }: Author, what: string): Promise<void> {
  const id = ((await tx.get<[number | null]>("SELECT max(id) FROM journal"))?.[0] ?? 0) + 1;
  const text = what.length > MAX_TEXT ? `${what.slice(0, MAX_TEXT)}…` : what;
  await tx.run("INSERT INTO journal VALUES (?, ?)", [id, JSON.stringify({ at: tx.now, who, from, what: text })]);
  if (id > KEPT_ENTRIES) await tx.run("DELETE FROM journal WHERE id <= ?", [id - KEPT_ENTRIES]);
}

export async function readEntries(db: Reader, limit: number, before?: number): Promise<JournalEntry[]> {
  const rows = await db.all<[number, string]>("SELECT id, entry FROM journal WHERE id < ? ORDER BY id DESC LIMIT ?", [
    before ?? Number.MAX_SAFE_INTEGER,
    limit,
  ]);
  return rows.map(([id, entry]) => ({ id, ...JSON.parse(entry) }));
}
