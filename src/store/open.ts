import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { type Env, systemEnv } from "../core/env.ts";
import { MusterError } from "../core/errors.ts";
import { writer } from "./change.ts";
import { finishImports } from "./imports.ts";
import { findMasterKey, type KeyOptions, type MasterKey, pendingKeyFile } from "./keys/master-key.ts";
import { newDataKey, opens, Vault } from "./keys/vault.ts";
import type { Driver } from "./sql/driver.ts";
import { SqliteDriver } from "./sql/sqlite.ts";
import { MEMORY } from "./sql/sqlite-file.ts";
import { sqlStore } from "./sql-store.ts";
import type { StormTiming } from "./sqn/storm-detector.ts";
import type { Store } from "./store.ts";

export interface StoreOptions extends KeyOptions {
  /** A file path, ":memory:", or a postgres:// URL. */
  db: string;
  /** Makes the database if it does not exist; otherwise that is an error. */
  create?: boolean;
  /** Its randomness makes gids and group secrets, and its clock revisions. */
  env?: Env;
  stormTiming?: StormTiming;
}

/** A database whose schema is up to date, before any key is involved. */
export interface Database {
  driver: Driver;
  /** For messages; it has no password. */
  name: string;
  defaultKeyFile: string;
}

export const isPostgres = (db: string): boolean => /^postgres(ql)?:\/\//i.test(db);

export async function openDatabase(db: string, create: boolean): Promise<Database> {
  if (isPostgres(db)) {
    const { PostgresDriver, describeUrl } = await import("./sql/postgres.ts");
    const name = describeUrl(db);
    const folder = join(process.env.XDG_CONFIG_HOME || join(homedir(), ".config"), "muster");
    return {
      driver: await PostgresDriver.open(db, create),
      name,
      defaultKeyFile: join(folder, `${name.replace(/[^\w.]+/g, "-")}.key`),
    };
  }
  // A URL may hold a password, so the message leaves it out.
  if (db === "" || /^[a-z][a-z0-9+]+:\/\//i.test(db)) {
    throw new MusterError("invalid-argument", "the database must be the path of an SQLite file, or a postgres:// URL");
  }
  return { driver: new SqliteDriver(db, create || db === MEMORY), name: db, defaultKeyFile: `${db}.key` };
}

/** The master key, and the data key that is stored under it. A new database gets both. */
export async function unlock(
  { driver, name, defaultKeyFile }: Database,
  keys: KeyOptions,
): Promise<{ master: MasterKey; wrapped: Buffer }> {
  const select = "SELECT wrapped FROM data_key";
  const stored = await driver.get<[Buffer]>(select);
  const master = findMasterKey(name, keys, !stored, defaultKeyFile);
  const [wrapped] =
    stored ??
    (await driver.write(async (tx) => {
      await tx.run("INSERT INTO data_key (id, wrapped) VALUES (1, ?) ON CONFLICT DO NOTHING", [newDataKey(master)]);
      return (await tx.get<[Buffer]>(select)) as [Buffer];
    }));
  if (opens(master, wrapped)) return { master, wrapped };
  // A rotation may have stopped between the database and the key file.
  const keyFile = master.file && pendingKeyFile(master.file);
  const next = keyFile && existsSync(keyFile) ? findMasterKey(name, { keyFile }, false) : undefined;
  if (next && opens(next, wrapped)) return { master: { ...next, file: master.file }, wrapped };
  throw new MusterError("master-key", `wrong master key: ${master.source} does not open ${name}`);
}

export async function openStore({
  db,
  create = false,
  env = systemEnv,
  stormTiming,
  ...keys
}: StoreOptions): Promise<Store> {
  const database = await openDatabase(db, create);
  const { driver, name } = database;
  try {
    const { master, wrapped } = await unlock(database, db === MEMORY ? { masterKey: randomBytes(32) } : keys);
    const vault = new Vault(master, wrapped, name);
    await finishImports(
      driver,
      writer(driver, vault, () => env.now()),
    );
    return sqlStore(driver, vault, env, stormTiming);
  } catch (error) {
    await driver.close();
    throw error;
  }
}
