import { existsSync, rmSync } from "node:fs";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { MusterError } from "../../core/errors.ts";
import { ANY_CONTENT, type Driver, SCAN_ROWS, type Transaction, Turns, type Value, type WriteScope } from "./driver.ts";
import { migrations } from "./schema.ts";
import { AsideReader } from "./sqlite-aside.ts";
import {
  Connection,
  createPrivate,
  explain,
  type FileFormat,
  isBusy,
  MEMORY,
  openSqliteFile,
  releaseFiles,
} from "./sqlite-file.ts";
import { Checkpointer } from "./sqlite-log.ts";

const MSISDN = "json_extract(profile, '$.msisdn')";
const FORMAT: FileFormat = {
  noun: "database",
  shared: true,
  applicationId: 0x4d535442,
  migrations: migrations({ bytes: "BLOB", text: "TEXT", clustered: "WITHOUT ROWID", msisdn: MSISDN }),
};
const LOCK_POLL_MS = 2;

/** SQLite's own wait for a lock would stop the event loop, so this one polls on a timer. */
async function whenUnlocked<T>(deadline: number, attempt: () => T): Promise<T> {
  for (;;) {
    try {
      return attempt();
    } catch (error) {
      if (!isBusy(error) || Date.now() > deadline) throw error;
    }
    await sleep(LOCK_POLL_MS);
  }
}

export class SqliteDriver implements Driver {
  readonly msisdn: string = MSISDN;
  readonly lockRows = "";
  readonly reservesSqns: boolean;
  readonly #path: string;
  readonly #name: string;
  readonly #writer: Connection;
  /** A file is read through a second connection, which neither waits for a write nor sees half of one. */
  readonly #reader: Connection | undefined;
  readonly #checkpointer: Checkpointer | undefined;
  /** Two, so that a storm's look-ups never wait behind a long read. */
  readonly #longReads: AsideReader;
  readonly #lookUps: AsideReader;
  readonly #waitMs: number;
  readonly #isNew: boolean;
  readonly #exitsNext: boolean;
  readonly #tx: Transaction;
  readonly #turns = new Turns();
  #hasWritten = false;
  #closing: Promise<void> | undefined;

  constructor(path: string, create: boolean, waitMs: number, exitsNext: boolean = false) {
    this.#exitsNext = exitsNext;
    this.#isNew = create && path !== MEMORY && createPrivate(path);
    this.#waitMs = waitMs;
    const writer = openSqliteFile(path, FORMAT, create);
    this.#checkpointer = path === MEMORY ? undefined : new Checkpointer(path, writer);
    writer.exec("PRAGMA busy_timeout = 0; PRAGMA cache_size = -32768");
    this.#name = `database ${path}`;
    this.#path = path;
    this.reservesSqns = path !== MEMORY;
    this.#writer = writer;
    this.#reader = path === MEMORY ? undefined : new Connection(path);
    this.#reader?.exec("PRAGMA cache_size = -32768");
    this.#longReads = new AsideReader(path, "PRAGMA temp_store = MEMORY");
    // Every commit empties a reader's cache, so room for more than the upper levels of a table would go to waste.
    this.#lookUps = new AsideReader(path, "PRAGMA cache_size = -6144");
    this.#tx = {
      get: async <Row>(sql: string, params?: Value[]): Promise<Row | undefined> => writer.get<Row>(sql, params),
      all: async <Row>(sql: string, params?: Value[]): Promise<Row[]> => writer.all<Row>(sql, params),
      run: async (sql: string, params?: Value[]): Promise<void> => writer.run(sql, params),
    };
  }

  get<Row>(sql: string, params?: Value[]): Promise<Row | undefined> {
    return this.#read((connection) => connection.get<Row>(sql, params));
  }

  all<Row>(sql: string, params?: Value[]): Promise<Row[]> {
    return this.#read((connection) => connection.all<Row>(sql, params));
  }

  getAside<Row>(sql: string, params: Value[]): Promise<Row | undefined> {
    if (!this.#reader || this.#closing) return this.get<Row>(sql, params);
    return this.#lookUps.read((connection) => connection.getAside<Row>(sql, params)).catch(this.#fail);
  }

  allAside<Row>(sql: string): Promise<Row[]> {
    if (!this.#reader || this.#closing) return this.all<Row>(sql);
    const reading = this.#longReads.read(async (connection): Promise<Row[]> => {
      // libsql makes no row but the first on its thread, so they come by way of a table.
      await connection.execAside(`DROP TABLE IF EXISTS temp.result; CREATE TEMP TABLE result AS ${sql}`);
      return connection.allOnce<Row>("SELECT * FROM temp.result ORDER BY rowid");
    });
    return reading.catch(this.#fail);
  }

  write<T>(work: (tx: Transaction) => Promise<T>, _scope?: WriteScope, meanwhile?: () => void): Promise<T> {
    this.#hasWritten = true;
    // One limit for all, so that no write waits behind another that has longer.
    const deadline = Date.now() + this.#waitMs;
    return this.#inTurn(async (): Promise<T> => {
      // Sockets are served between commits, and their requests join this one. In memory there is no fsync to share.
      if (this.#reader) await nextTurn();
      try {
        await whenUnlocked(deadline, () => this.#writer.exec("BEGIN IMMEDIATE"));
        const result = await work(this.#tx);
        const committed = this.#reader ? this.#writer.execAside("COMMIT") : this.#writer.exec("COMMIT");
        meanwhile?.();
        await committed;
        if (this.#checkpointer?.isDue) await this.#checkpointer.run();
        return result;
      } catch (error) {
        this.#writer.rollback();
        throw explain(error, this.#name);
      }
    });
  }

  async scan(tables: readonly string[], take: (table: string, rows: Value[][]) => Promise<void>): Promise<void> {
    const connection = new Connection(this.#path);
    try {
      connection.exec("BEGIN");
      for (const table of tables) {
        const rows: Value[][] = [];
        for (const row of connection.iterate(`SELECT * FROM ${table}`)) {
          if (rows.push(row) === SCAN_ROWS) await take(table, rows.splice(0));
        }
        await take(table, rows);
      }
    } catch (error) {
      throw explain(error, this.#name);
    } finally {
      connection.rollback();
      connection.abandon();
    }
  }

  close(): Promise<void> {
    this.#closing ??= this.#inTurn(async (): Promise<void> => {
      await Promise.all([this.#longReads.close(), this.#lookUps.close()]);
      this.#reader?.abandon();
      if (this.#hasWritten) await this.#checkpointer?.run();
      this.#checkpointer?.close();
      this.#writer.abandon();
      const canWait = this.#exitsNext && !this.#hasWritten && !this.#isNew;
      if (this.#reader && !canWait) await releaseFiles();
    });
    return this.#closing;
  }

  async discard(): Promise<boolean> {
    const unused = this.#isNew && !(await this.get(ANY_CONTENT).catch(() => true));
    await this.close();
    // The last connection to close removes the log, so one that is left is another process's.
    if (!unused || existsSync(`${this.#path}-wal`)) return false;
    rmSync(this.#path, { force: true });
    return true;
  }

  readonly #fail = (error: unknown): never => {
    throw explain(error, this.#name);
  };

  async #read<T>(query: (connection: Connection) => T): Promise<T> {
    const reader = this.#reader;
    try {
      if (!reader) return await this.#inTurn(() => query(this.#writer));
      return await whenUnlocked(Date.now() + this.#waitMs, (): T => {
        if (this.#closing) throw this.#closed();
        return query(reader);
      });
    } catch (error) {
      throw explain(error, this.#name);
    }
  }

  #inTurn<T>(work: () => T | Promise<T>): Promise<T> {
    if (this.#closing) return Promise.reject(this.#closed());
    return this.#turns.take(work);
  }

  #closed(): MusterError {
    return new MusterError("closed", `${this.#name} is closed`);
  }
}
