import { prefixRange, type Transaction } from "./sql/driver.ts";
import type { Selection } from "./store.ts";

// A large import takes effect at its deciding commit, but reaches the rows later. A write in between is the later of
// the two, so it notes what the import must leave alone. The notes join the IMSIs that the import excepts whole.

export type Part = "keys" | "status" | "profile" | "group" | "all";

export const exception = (imsi: string, part: Part): string => (part === "all" ? imsi : `${imsi} ${part}`);

/** The imports that are decided and not yet whole, oldest first. */
export const UNFINISHED = `FROM imports WHERE excepted IS NOT NULL
  AND EXISTS (SELECT 1 FROM import_pages WHERE import = id) ORDER BY at, id`;

export async function overtakeImports(tx: Transaction, exceptions: () => string[]): Promise<void> {
  for (const [id, excepted] of await tx.all<[string, string]>(`SELECT id, excepted ${UNFINISHED}`)) {
    const all = new Set([...JSON.parse(excepted), ...exceptions()]);
    await tx.run("UPDATE imports SET excepted = ? WHERE id = ?", [JSON.stringify([...all]), id]);
  }
}

/** Before the selected subscribers join a group, or leave the group `from`. */
export async function overtakeSeats(tx: Transaction, selection: Selection, from?: number): Promise<void> {
  if (!(await tx.get(`SELECT 1 ${UNFINISHED}`))) return;
  let imsis = "imsis" in selection ? selection.imsis : [];
  if ("imsiPrefix" in selection) {
    const sql = "SELECT imsi, gid FROM subscribers WHERE imsi >= ? AND imsi < ?";
    const rows = await tx.all<[string, number | null]>(sql, prefixRange(selection.imsiPrefix));
    imsis = rows.filter(([, gid]) => from === undefined || gid === from).map(([imsi]) => imsi);
  }
  await overtakeImports(tx, () => imsis.map((imsi) => exception(imsi, "group")));
}
