import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { type Env, systemEnv } from "../core/env.ts";
import { MusterError } from "../core/errors.ts";
import { writer } from "./change.ts";
import { finishImports } from "./imports.ts";
import { findMasterKey, type KeyOptions, type MasterKey, pendingKeyFile, unmakeKeyFile } from "./keys/master-key.ts";
import { newDataKey, opens, Vault } from "./keys/vault.ts";
import { COMMAND_WAIT_MS, type Driver, ROW_WRITE_WAIT_MS } from "./sql/driver.ts";
import { describeUrl } from "./sql/postgres-url.ts";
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
  /** How long a call waits for another process's lock; 5 s by default. */
  waitMs?: number;
  /** The process ends once the store is closed, so a file that was only read may stay open until then. */
  exitsNext?: boolean;
}

/** A database whose schema is up to date, before any key is involved. */
export interface Database {
  driver: Driver;
  /** For messages; it has no password. */
  name: string;
  defaultKeyFile: string;
}

export const isPostgres = (db: string): boolean => /^postgres(ql)?:\/\//i.test(db);

export function defaultKeyFileOf(db: string): string {
  if (!isPostgres(db)) return `${db}.key`;
  const folder = join(process.env.XDG_CONFIG_HOME || join(homedir(), ".config"), "muster");
  return join(folder, `${describeUrl(db).replace(/[^\w.]+/g, "-")}.key`);
}

export async function openDatabase(
  db: string,
  create: boolean,
  waitMs: number = COMMAND_WAIT_MS,
  exitsNext: boolean = false,
): Promise<Database> {
  const defaultKeyFile = defaultKeyFileOf(db);
  if (isPostgres(db)) {
    const { PostgresDriver } = await import("./sql/postgres.ts");
    return { driver: await PostgresDriver.open(db, create, waitMs), name: describeUrl(db), defaultKeyFile };
  }
  // A URL may hold a password, so the message leaves it out.
  if (db === "" || /^[a-z][a-z0-9+]+:\/\//i.test(db)) {
    throw new MusterError("invalid-argument", "the database must be the path of an SQLite file, or a postgres:// URL");
  }
  return { driver: new SqliteDriver(db, create || db === MEMORY, waitMs, exitsNext), name: db, defaultKeyFile };
}

/** The master key, and the data key that is stored under it. With `create`, a new database gets both. */
export async function unlock(
  { driver, name, defaultKeyFile }: Database,
  keys: KeyOptions,
  create = false,
): Promise<{ master: MasterKey; wrapped: Buffer }> {
  const select = "SELECT wrapped FROM data_key";
  const stored = await driver.get<[Buffer]>(select);
  // Such as what a restore leaves when it is killed.
  if (!stored && !create) throw new MusterError("not-found", `database ${name} holds no Muster data yet`);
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

/** `undo` closes the store, and removes a database and key file that were made for it and are still unused. */
async function open({
  db,
  create = false,
  env = systemEnv,
  stormTiming,
  waitMs = ROW_WRITE_WAIT_MS,
  exitsNext,
  ...keys
}: StoreOptions): Promise<{ store: Store; undo(): Promise<void> }> {
  const database = await openDatabase(db, create, waitMs, exitsNext);
  const { driver, name } = database;
  let key: MasterKey | undefined;
  async function undo(): Promise<void> {
    if (await driver.discard()) unmakeKeyFile(key);
  }
  try {
    const inMemory = db === MEMORY;
    const { master, wrapped } = await unlock(
      database,
      inMemory ? { masterKey: randomBytes(32) } : keys,
      create || inMemory,
    );
    key = master;
    const vault = new Vault(master, wrapped, name);
    await finishImports(
      driver,
      writer(driver, vault, () => env.now()),
    );
    return { store: sqlStore(driver, vault, env, stormTiming), undo };
  } catch (error) {
    await undo();
    throw error;
  }
}

export async function openStore(options: StoreOptions): Promise<Store> {
  return (await open(options)).store;
}

/** Opens the store for one command. If that fails, it leaves no new database or key file behind. */
export async function withStore<T>(options: StoreOptions, work: (store: Store) => Promise<T>): Promise<T> {
  const { store, undo } = await open({ waitMs: COMMAND_WAIT_MS, ...options });
  try {
    return await work(store);
  } catch (error) {
    await undo();
    throw error;
  } finally {
    await store.close();
  }
}
