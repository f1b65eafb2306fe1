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
import { type Change, Journal } from "./state-journal.ts";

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
  /** With a journal, call it a few times a second. Unless writes are many, it folds some of the journal away. */
  tidy?(): void;
  close(): void;
}

export interface StateFileOptions extends KeyOptions {
  path: string;
  /** For a node whose answers wait for its writes; see `Journal`. */
  journal?: boolean | undefined;
}

/** A commit with more changes than this is a bulk load, which gains nothing from being written twice. */
const BULK_CHANGES = 2048;
/** Bounds the journal's memory and the time to read it. Past this, each commit also folds. */
const MAX_JOURNAL_CHANGES = 400_000;
/** More changes than this between two calls of `tidy` are a storm. */
const STORM_CHANGES = 512;
/** Bounds how long one call of `tidy` holds the event loop. */
const FOLDED_AT_ONCE = 2048;

const FORMAT: FileFormat = {
  noun: "state file",
  applicationId: 0x4d535453,
  migrations: [
    `CREATE TABLE data_key (id INTEGER PRIMARY KEY, wrapped BLOB NOT NULL);
     CREATE TABLE entries (id TEXT PRIMARY KEY, expires_at REAL NOT NULL, sealed BLOB NOT NULL);`,
    "CREATE TABLE journal (id INTEGER PRIMARY KEY, sealed BLOB NOT NULL);",
  ],
};

export function openStateFile({ path, journal = false, ...keys }: StateFileOptions): StateFile {
  if (path === "" || path === ":memory:") throw new MusterError("invalid-argument", "a state file needs a path");
  const db = openSqliteFile(path, FORMAT, true);
  let lock: Connection | undefined;
  try {
    lock = takeLock(path);
    const stored = db.get<[Buffer]>("SELECT wrapped FROM data_key")?.[0];
    const master = findMasterKey(path, keys, !stored);
    const wrapped = stored ?? newDataKey(master);
    if (!stored) db.run("INSERT INTO data_key VALUES (1, ?)", [wrapped]);
    return new SqliteStateFile(`state file ${path}`, db, lock, new Vault(master, wrapped, path), journal);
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
  readonly #journal: Journal;
  readonly #journals: boolean;
  #sinceTidy = 0;
  #closed = false;

  constructor(name: string, db: Connection, lock: Connection, vault: Vault, journals: boolean) {
    this.#name = name;
    this.#db = db;
    this.#lock = lock;
    this.#vault = vault;
    this.#journal = new Journal(db, vault);
    this.#journals = journals;
  }

  load(now: number): Iterable<StateEntry> {
    this.#use((db) => db.run("DELETE FROM entries WHERE expires_at <= ?", [now]));
    return { [Symbol.iterator]: () => this.#entries(now) };
  }

  write(puts: readonly StateEntry[], deletes: readonly string[]): void {
    const journal = this.#journal;
    const changes = [...deletes.map((key): Change => [key, undefined]), ...puts.map((put): Change => [put.key, put])];
    if (journal.length > MAX_JOURNAL_CHANGES) this.#fold(2 * changes.length);
    this.#sinceTidy += changes.length;
    const direct = !this.#journals || changes.length > BULK_CHANGES;
    const toRows = direct ? changes.filter(([key]) => !journal.has(key)) : [];
    const toJournal = direct ? changes.filter(([key]) => journal.has(key)) : changes;
    this.#use(() => journal.append(toJournal, () => this.#writeRows(toRows)));
  }

  tidy(): void {
    const calm = this.#sinceTidy < STORM_CHANGES;
    this.#sinceTidy = 0;
    if (calm) this.#fold(FOLDED_AT_ONCE);
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#db.close();
    this.#lock.abandon();
  }

  *#entries(now: number): Generator<StateEntry> {
    for (const entry of this.#journal.entries()) if (entry.expiresAt > now) yield entry;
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
        if (!this.#journal.has(key)) yield { key, value, expiresAt };
      }
    }
  }

  #writeRows(changes: readonly Change[]): void {
    for (const [key, entry] of changes) {
      const id = this.#vault.blind(key);
      if (entry) {
        const { value, expiresAt } = entry;
        this.#db.run(
          `INSERT INTO entries VALUES (?, ?, ?)
           ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at, sealed = excluded.sealed`,
          [id, expiresAt, this.#vault.sealValue(rowName(id, expiresAt), { key, value })],
        );
      } else this.#db.run("DELETE FROM entries WHERE id = ?", [id]);
    }
  }

  #fold(count: number): void {
    this.#use(() => this.#journal.fold(count, (changes) => this.#writeRows(changes)));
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
