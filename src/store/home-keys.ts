import type { SuciProfile } from "../crypto/suci.ts";
import type { Write } from "./change.ts";
import type { Vault } from "./keys/vault.ts";
import type { Reader } from "./sql/driver.ts";

/** A private key of home's, under whose public half devices conceal their IMSI. */
export interface HomeSecret {
  /** 1 to 255. */
  id: number;
  profile: SuciProfile;
  secret: Buffer;
}

const FIRST_ID = 1;
const rowOf = (id: number): string => `home key ${id}`;

/**
 * In order of id. A store that has none makes the first. That one is derived from the data key, so a backup from
 * before it was made gives the same again, and devices that hold its public half are not shut out.
 */
export async function homeKeys(db: Reader, vault: Vault, write: Write): Promise<HomeSecret[]> {
  const rows = await db.all<[number, SuciProfile, Buffer]>(
    "SELECT id, profile, sealed_secret FROM home_keys ORDER BY id",
  );
  if (rows.length > 0) {
    return rows.map(([id, profile, sealed]) => ({ id, profile, secret: vault.unseal(rowOf(id), sealed) }));
  }
  const sealed = vault.seal(rowOf(FIRST_ID), vault.firstHomeSecret);
  await write((tx) => tx.run("INSERT INTO home_keys VALUES (?, 'A', ?) ON CONFLICT DO NOTHING", [FIRST_ID, sealed]));
  return homeKeys(db, vault, write);
}
