import { realpathSync } from "node:fs";
import { MusterError, messageOf } from "../core/errors.ts";
import { findMasterKey, type KeyOptions } from "../store/keys/master-key.ts";
import { newDataKey, Vault } from "../store/keys/vault.ts";
import {
  Connection,
  createPrivate,
  explain,
  type FileFormat,
  isBusy,
  openSqliteFile,
} from "../store/sql/sqlite-file.ts";

export interface StateEntry {
  key: string;
  /** See `Stored`. */
  value: unknown;
  /** Milliseconds since 1970. */
  expiresAt: number;
}

/** What a serving node keeps across a restart. One process has it at a time. */
export interface StateFile {
  /** Every entry that expires after `now`, in no particular order. The rest are deleted. */
  load(now: number): Iterable<StateEntry>;
  /** One durable commit. Deletes come first, so a key in both lists is kept. */
  write(puts: readonly StateEntry[], deletes: readonly string[]): void;
  close(): void;
}

export interface StateFileOptions extends KeyOptions {
  path: string;
}

const FORMAT: FileFormat = {
  noun: "state file",
  applicationId: 0x4d535453,
  migrations: [
    `CREATE TABLE data_key (id INTEGER PRIMARY KEY, wrapped BLOB NOT NULL);
     CREATE TABLE entries (id TEXT PRIMARY KEY, expires_at REAL NOT NULL, sealed BLOB NOT NULL);`,
  ],
};

export function openStateFile({ path, ...keys }: StateFileOptions): StateFile {
  if (path === "" || path === ":memory:") throw new MusterError("invalid-argument", "a state file needs a path");
  const db = openSqliteFile(path, FORMAT, true);
  let lock: Connection | undefined;
  try {
    lock = takeLock(path);
    const stored = db.get<[Buffer]>("SELECT wrapped FROM data_key")?.[0];
    const master = findMasterKey(path, keys, !stored);
    const wrapped = stored ?? newDataKey(master);
    if (!stored) db.run("INSERT INTO data_key VALUES (1, ?)", [wrapped]);
    return new SqliteStateFile(`state file ${path}`, db, lock, new Vault(master, wrapped, path));
  } catch (error) {
    db.abandon();
    lock?.abandon();
    throw explain(error, `state file ${path}`);
  }
}

/**
 * The system drops this lock when the process dies, however it dies. It is on a file of its own because libsql closes
 * a connection at once only if it never prepared a statement.
 */
function takeLock(path: string): Connection {
  const lockPath = `${realpathSync(path)}.lock`;
  createPrivate(lockPath);
  let lock: Connection | undefined;
  try {
    lock = new Connection(lockPath);
    lock.exec("PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE");
    return lock;
  } catch (error) {
    lock?.abandon();
    if (isBusy(error)) throw new MusterError("busy", `state file ${path} is in use by another node`);
    throw new MusterError("store-unavailable", `cannot lock ${lockPath}: ${messageOf(error)}`, { cause: error });
  }
}

function rowName(id: string, expiresAt: number): string {
  return `entry ${id} until ${expiresAt}`;
}

class SqliteStateFile implements StateFile {
  readonly #name: string;
  readonly #db: Connection;
  readonly #lock: Connection;
  readonly #vault: Vault;
  #closed = false;

  constructor(name: string, db: Connection, lock: Connection, vault: Vault) {
    this.#name = name;
    this.#db = db;
    this.#lock = lock;
    this.#vault = vault;
  }

  load(now: number): Iterable<StateEntry> {
    this.#use((db) => db.run("DELETE FROM entries WHERE expires_at <= ?", [now]));
    return { [Symbol.iterator]: () => this.#entries() };
  }

  write(puts: readonly StateEntry[], deletes: readonly string[]): void {
    this.#use((db) =>
      db.transaction((): void => {
        for (const key of deletes) db.run("DELETE FROM entries WHERE id = ?", [this.#vault.blind(key)]);
        for (const { key, value, expiresAt } of puts) {
          const id = this.#vault.blind(key);
          db.run(
            `INSERT INTO entries VALUES (?, ?, ?)
             ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at, sealed = excluded.sealed`,
            [id, expiresAt, this.#vault.sealValue(rowName(id, expiresAt), { key, value })],
          );
        }
      }),
    );
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#db.close();
    this.#lock.abandon();
  }

  *#entries(): Generator<StateEntry> {
    for (let after = 0; ; ) {
      const rows = this.#use((db) =>
        db.all<[number, string, number, Buffer]>(
          "SELECT rowid, id, expires_at, sealed FROM entries WHERE rowid > ? ORDER BY rowid LIMIT 256",
          [after],
        ),
      );
      if (rows.length === 0) return;
      for (const [rowid, id, expiresAt, sealed] of rows) {
        const { key, value } = this.#vault.unsealValue(rowName(id, expiresAt), sealed) as StateEntry;
        after = rowid;
        yield { key, value, expiresAt };
      }
    }
  }

  #use<T>(work: (db: Connection) => T): T {
    if (this.#closed) throw new MusterError("closed", `${this.#name} is closed`);
    try {
      return work(this.#db);
    } catch (error) {
      throw explain(error, this.#name);
    }
  }
}
