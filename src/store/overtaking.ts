import type { Transaction } from "./sql/driver.ts";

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
