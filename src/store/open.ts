import { randomBytes } from "node:crypto";
import { type Env, systemEnv } from "../core/env.ts";
import { MusterError } from "../core/errors.ts";
import { findMasterKey, type KeyOptions } from "./master-key.ts";
import type { Driver } from "./sql.ts";
import { sqlStore } from "./sql-store.ts";
import { SqliteDriver } from "./sqlite.ts";
import { MEMORY } from "./sqlite-file.ts";
import type { Store } from "./store.ts";
import { newDataKey, Vault } from "./vault.ts";

export interface StoreOptions extends KeyOptions {
  /** A file path, or ":memory:". */
  db: string;
  /** Makes the database if it does not exist; otherwise that is an error. */
  create?: boolean;
  /** Its randomness makes gids and group secrets. */
  env?: Env;
}

export async function openStore({ db, create = false, env = systemEnv, ...keys }: StoreOptions): Promise<Store> {
  // A URL may hold a password, so the message leaves it out.
  if (db === "" || /^[a-z][a-z0-9+]+:\/\//i.test(db)) {
    throw new MusterError("invalid-argument", "the database must be the path of an SQLite file");
  }
  const driver = new SqliteDriver(db, create || db === MEMORY);
  try {
    const vault = await openVault(driver, db, db === MEMORY ? { masterKey: randomBytes(32) } : keys);
    return sqlStore(driver, vault, (length) => env.random(length));
  } catch (error) {
    await driver.close();
    throw error;
  }
}

async function openVault(driver: Driver, name: string, keys: KeyOptions): Promise<Vault> {
  const select = "SELECT wrapped FROM data_key";
  const stored = await driver.get<[Buffer]>(select);
  const master = findMasterKey(name, keys, !stored);
  const [wrapped] =
    stored ??
    (await driver.write(async (tx) => {
      await tx.run("INSERT INTO data_key VALUES (1, ?) ON CONFLICT DO NOTHING", [newDataKey(master)]);
      return (await tx.get<[Buffer]>(select)) as [Buffer];
    }));
  return new Vault(master, wrapped, name);
}
