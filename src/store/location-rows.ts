import { servedByColumn } from "./attached.ts";
import type { Location } from "./locations.ts";
import { batches, repeat, type Transaction, type Value } from "./sql/driver.ts";

/** Null forgets a location. `before` has what the rows hold now. */
export async function writeLocations(
  tx: Transaction,
  written: Map<string, Location | null>,
  before: Map<string, Location | undefined>,
): Promise<void> {
  const gone: string[] = [];
  const sameServer: Value[][] = [];
  const others: Value[][] = [];
  for (const [imsi, location] of written) {
    if (!location) gone.push(imsi);
    else {
      const [old, servedBy] = [before.get(imsi), servedByColumn(location)];
      (old && servedByColumn(old) === servedBy ? sameServer : others).push([imsi, JSON.stringify(location), servedBy]);
    }
  }
  await deleteLocations(tx, gone);
  // SQLite rewrites the index of any column that is named, even with the value that it had.
  await upsertLocations(tx, sameServer, "location = excluded.location");
  await upsertLocations(tx, others, "location = excluded.location, served_by = excluded.served_by");
}

async function upsertLocations(tx: Transaction, rows: Value[][], assignments: string): Promise<void> {
  for (const batch of batches(rows)) {
    const values = repeat("(?, ?, ?)", batch.length);
    await tx.run(
      `INSERT INTO locations VALUES ${values} ON CONFLICT (imsi) DO UPDATE SET ${assignments}`,
      batch.flat(),
    );
  }
}

export async function deleteLocations(tx: Transaction, imsis: readonly string[]): Promise<[string, Location][]> {
  const deleted: [string, Location][] = [];
  for (const batch of batches(imsis)) {
    const sql = `DELETE FROM locations WHERE imsi IN (${repeat("?", batch.length)}) RETURNING imsi, location`;
    for (const [imsi, text] of await tx.all<[string, string]>(sql, batch)) deleted.push([imsi, JSON.parse(text)]);
  }
  return deleted;
}
