import { MusterError } from "../core/errors.ts";
import { equal } from "../crypto/bytes.ts";
import type { SuciProfile } from "../crypto/suci.ts";
import type { Change } from "./change.ts";
import type { Vault } from "./keys/vault.ts";
import type { Reader } from "./sql/driver.ts";

/** A private key of home's, under whose public half devices conceal their IMSI. */
export interface HomeSecret {
  /** 1 to 255. */
  id: number;
  profile: SuciProfile;
  secret: Buffer;
}

/** Without an id it gets the lowest that no key has ever had. */
export type NewHomeSecret = Omit<HomeSecret, "id"> & { id?: number | undefined };

/** The last id, since the keys that users bring are numbered from the first. */
export const BUILT_IN_KEY_ID = 255;
const rowOf = (id: number): string => `home key ${id}`;

/**
 * Oldest first. Every store has a built-in key until that is retired. It is derived from the data key and never
 * written, so any backup gives the same again, and devices that hold its public half are not shut out.
 */
export async function homeKeys(db: Reader, vault: Vault): Promise<HomeSecret[]> {
  const rows = await db.all<[number, SuciProfile, Buffer | null]>(
    "SELECT id, profile, sealed_secret FROM home_keys ORDER BY turn",
  );
  const keys = rows.flatMap(([id, profile, sealed]) =>
    sealed ? { id, profile, secret: vault.unseal(rowOf(id), sealed) } : [],
  );
  if (rows.some(([id]) => id === BUILT_IN_KEY_ID)) return keys;
  return [{ id: BUILT_IN_KEY_ID, profile: "A", secret: vault.firstHomeSecret }, ...keys];
}

/** A retired key keeps its row, without the secret, so that its id is not given to a new key unasked. */
async function put(tx: Change, id: number, profile: SuciProfile, sealed: Buffer | null): Promise<void> {
  await tx.run(
    `INSERT INTO home_keys VALUES (?, ?, ?, (SELECT COALESCE(MAX(turn), 0) + 1 FROM home_keys))
     ON CONFLICT (id) DO UPDATE SET profile = excluded.profile, sealed_secret = excluded.sealed_secret, turn = excluded.turn`,
    [id, profile, sealed],
  );
}

/** Two writers take turns here, so that neither overwrites the other's key. */
async function keysToChange(tx: Change): Promise<HomeSecret[]> {
  await tx.run("UPDATE data_key SET probes = 1 - probes");
  return homeKeys(tx, tx.vault);
}

async function unusedId(tx: Change): Promise<number> {
  const used = new Set((await tx.all<[number]>("SELECT id FROM home_keys")).flat());
  for (let id = 1; id < BUILT_IN_KEY_ID; id++) if (!used.has(id)) return id;
  throw new MusterError("limit-exceeded", "every id has been used; give that of a retired key with --id");
}

/** Resolves to the key's id. Adding a key again changes nothing. */
export async function addHomeKey(tx: Change, { id: wanted, profile, secret }: NewHomeSecret): Promise<number> {
  const keys = await keysToChange(tx);
  const id = wanted ?? (await unusedId(tx));
  const present = keys.find((key) => key.id === id);
  if (!present) await put(tx, id, profile, tx.vault.seal(rowOf(id), secret));
  else if (present.profile !== profile || !equal(present.secret, secret))
    throw new MusterError("conflict", `home has another key with id ${id}; retire that first, or give another id`);
  return id;
}

export async function retireHomeKey(tx: Change, id: number): Promise<void> {
  const keys = await keysToChange(tx);
  const key = keys.find((each) => each.id === id);
  if (!key) throw new MusterError("not-found", `home has no key ${id}`);
  if (!keys.some((each) => each !== key && each.profile === "A"))
    throw new MusterError("conflict", `key ${id} is the last of profile A, which enrolment needs; rotate it first`);
  await put(tx, id, key.profile, null);
}
