import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { MusterError } from "../../core/errors.ts";
import {
  type Driver,
  ROW_WRITE_WAIT_MS,
  SCAN_ROWS,
  type Transaction,
  Turns,
  type Value,
  type WriteScope,
} from "./driver.ts";
import { migrations } from "./schema.ts";
import { Connection, explain, type FileFormat, isBusy, MEMORY, openSqliteFile } from "./sqlite-file.ts";

const FORMAT: FileFormat = {
  noun: "database",
  applicationId: 0x4d535442,
  migrations: migrations({ bytes: "BLOB", text: "TEXT", clustered: "WITHOUT ROWID" }),
};
const LOCK_WAIT_MS = 60_000;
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
  readonly lockRows = "";
  readonly reservesSqns: boolean;
  readonly #path: string;
  readonly #name: string;
  readonly #writer: Connection;
  /** A file is read through a second connection, which neither waits for a write nor sees half of one. */
  readonly #reader: Connection | undefined;
  readonly #tx: Transaction;
  readonly #turns = new Turns();
  #closing: Promise<void> | undefined;

  constructor(path: string, create: boolean) {
    const writer = openSqliteFile(path, FORMAT, create);
    writer.exec("PRAGMA busy_timeout = 0; PRAGMA cache_size = -32768");
    this.#name = `database ${path}`;
    this.#path = path;
    this.reservesSqns = path !== MEMORY;
    this.#writer = writer;
    this.#reader = path === MEMORY ? undefined : new Connection(path);
    // Room for half a million subscribers; it fills only as they are read.
    this.#reader?.exec("PRAGMA cache_size = -65536");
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

  write<T>(work: (tx: Transaction) => Promise<T>, scope: WriteScope = "all", meanwhile?: () => void): Promise<T> {
    const deadline = Date.now() + (scope === "all" ? LOCK_WAIT_MS : ROW_WRITE_WAIT_MS);
    return this.#inTurn(async (): Promise<T> => {
      // Sockets are served between commits, and their requests join this one. In memory there is no fsync to share.
      if (this.#reader) await nextTurn();
      try {
        await whenUnlocked(deadline, () => this.#writer.exec("BEGIN IMMEDIATE"));
        const result = await work(this.#tx);
        const committed = this.#reader ? this.#writer.execAside("COMMIT") : this.#writer.exec("COMMIT");
        meanwhile?.();
        await committed;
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
    this.#closing ??= this.#inTurn((): void => {
      this.#reader?.abandon();
      this.#writer.close();
    });
    return this.#closing;
  }

  async #read<T>(query: (connection: Connection) => T): Promise<T> {
    const reader = this.#reader;
    try {
      if (!reader) return await this.#inTurn(() => query(this.#writer));
      return await whenUnlocked(Date.now() + LOCK_WAIT_MS, (): T => {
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
