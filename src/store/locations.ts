import { sameHost } from "../core/address.ts";
import { notify } from "./notices.ts";
import { batches, type Reader, repeat, type Transaction } from "./sql/driver.ts";
import type { Cancellation, Location } from "./store.ts";

export async function readLocation(db: Reader, imsi: string): Promise<Location | undefined> {
  const row = await db.get<[string]>("SELECT location FROM locations WHERE imsi = ?", [imsi]);
  return row && JSON.parse(row[0]);
}

export interface LocationChange {
  imsi: string;
  change(old: Location | undefined): Location | undefined;
}

/** Gives the location that each change found. An MME that loses a subscriber is named in a notice. */
export async function changeLocations(tx: Transaction, changes: LocationChange[]): Promise<(Location | undefined)[]> {
  const current = new Map<string, Location | undefined>();
  for (const batch of batches(changes)) {
    const rows = await tx.all<[string, string | null]>(
      `SELECT s.imsi, l.location FROM subscribers s LEFT JOIN locations l ON l.imsi = s.imsi
       WHERE s.imsi IN (${repeat("?", batch.length)}) AND s.enabled = 1`,
      batch.map(({ imsi }) => imsi),
    );
    for (const [imsi, text] of rows) current.set(imsi, text === null ? undefined : JSON.parse(text));
  }
  const written = new Map<string, Location>();
  const cancelled: Cancellation[] = [];
  const found = changes.map(({ imsi, change }) => {
    const old = current.get(imsi);
    const next = current.has(imsi) ? change(old) : undefined;
    if (!next || next === old) return old;
    if (old && !old.purged && !sameHost(old.host, next.host)) cancelled.push({ imsi, from: old, cause: "moved" });
    current.set(imsi, next);
    written.set(imsi, next);
    return old;
  });
  for (const batch of batches([...written])) {
    await tx.run(
      `INSERT INTO locations VALUES ${repeat("(?, ?)", batch.length)}
       ON CONFLICT (imsi) DO UPDATE SET location = excluded.location`,
      batch.flatMap(([imsi, location]) => [imsi, JSON.stringify(location)]),
    );
  }
  if (cancelled.length > 0) await notify(tx, { cancelled });
  return found;
}

/** Forgets where a subscriber is, and says which MME must forget it too. */
export async function withdrawLocation(tx: Transaction, imsi: string): Promise<Cancellation[] | undefined> {
  const from = await readLocation(tx, imsi);
  if (from) await tx.run("DELETE FROM locations WHERE imsi = ?", [imsi]);
  return from && !from.purged ? [{ imsi, from, cause: "withdrawn" }] : undefined;
}
