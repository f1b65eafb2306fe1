import type { Reader, Transaction } from "./sql/driver.ts";
import type { Notice } from "./store.ts";

/** A reader further behind than this sees a gap in the ids. */
const KEPT_NOTICES = 100_000;

/** Writers take turns, so ids rise in commit order. */
export async function notify(tx: Transaction, notice: Omit<Notice, "id">): Promise<void> {
  const id = (await lastNoticeId(tx)) + 1;
  await tx.run("INSERT INTO notices VALUES (?, ?)", [id, JSON.stringify(notice)]);
  if (id > KEPT_NOTICES) await tx.run("DELETE FROM notices WHERE id <= ?", [id - KEPT_NOTICES]);
}

export async function readNotices(db: Reader, afterId: number): Promise<Notice[]> {
  const rows = await db.all<[number, string]>("SELECT id, notice FROM notices WHERE id > ? ORDER BY id", [afterId]);
  return rows.map(([id, notice]) => ({ id, ...JSON.parse(notice) }));
}

export async function lastNoticeId(db: Reader): Promise<number> {
  return (await db.get<[number | null]>("SELECT max(id) FROM notices"))?.[0] ?? 0;
}
