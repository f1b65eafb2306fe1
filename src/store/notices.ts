import type { Reader, Transaction } from "./sql.ts";
import type { Notice } from "./store.ts";

/** Writers take turns, so ids rise in commit order. */
export function notify(tx: Transaction, { gid, withdrawn }: Omit<Notice, "id">): Promise<void> {
  return tx.run("INSERT INTO notices VALUES ((SELECT coalesce(max(id), 0) + 1 FROM notices), ?, ?)", [
    gid ?? null,
    withdrawn ? JSON.stringify(withdrawn) : null,
  ]);
}

export async function readNotices(db: Reader, afterId: number): Promise<Notice[]> {
  const rows = await db.all<[number, number | null, string | null]>(
    "SELECT id, gid, withdrawn FROM notices WHERE id > ? ORDER BY id",
    [afterId],
  );
  return rows.map(([id, gid, withdrawn]) => ({
    id,
    ...(gid !== null && { gid }),
    ...(withdrawn !== null && { withdrawn: JSON.parse(withdrawn) }),
  }));
}

export async function lastNoticeId(db: Reader): Promise<number> {
  return (await db.get<[number | null]>("SELECT max(id) FROM notices"))?.[0] ?? 0;
}
