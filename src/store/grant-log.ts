import { batches, type Reader, repeat, type Transaction, type Value } from "./sql/driver.ts";
import type { GrantFilter, GrantRecord, NewGrantRecord } from "./store.ts";

/** Older records are dropped, so that the log cannot fill the disk. */
export const KEPT_GRANTS = 5_000_000;

export async function appendGrants(tx: Transaction, records: NewGrantRecord[]): Promise<undefined[]> {
  let id = (await tx.get<[number | null]>("SELECT max(id) FROM grants"))?.[0] ?? 0;
  for (const batch of batches(records)) {
    await tx.run(
      `INSERT INTO grants VALUES ${repeat("(?, ?, ?, ?)", batch.length)}`,
      batch.flatMap(({ gid, originHost, ...rest }) => [++id, gid, originHost, JSON.stringify(rest)]),
    );
  }
  if (id > KEPT_GRANTS) await tx.run("DELETE FROM grants WHERE id <= ?", [id - KEPT_GRANTS]);
  return [];
}

export async function readGrants(db: Reader, { gid, originHost, before, limit }: GrantFilter): Promise<GrantRecord[]> {
  const terms: [string, Value | undefined][] = [
    ["id < ?", before ?? Number.MAX_SAFE_INTEGER],
    ["gid = ?", gid],
    ["origin_host = ?", originHost],
  ];
  const used = terms.filter((term): term is [string, Value] => term[1] !== undefined);
  const rows = await db.all<[number, number, string, string]>(
    `SELECT id, gid, origin_host, details FROM grants WHERE ${used.map(([sql]) => sql).join(" AND ")}
     ORDER BY id DESC LIMIT ?`,
    [...used.map(([, value]) => value), limit],
  );
  return rows.map(([id, gid, originHost, details]) => ({ id, gid, originHost, ...JSON.parse(details) }));
}
