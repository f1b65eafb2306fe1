import { setImmediate as nextTurn } from "node:timers/promises";
import pg from "pg";
import { MusterError, messageOf } from "../../core/errors.ts";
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

const MIGRATIONS = migrations({ bytes: "BYTEA", text: 'TEXT COLLATE "C"', clustered: "" });
/** "MSTR". Writers of everything but SQNs take turns under this advisory lock. */
const LOCK = "SELECT pg_advisory_xact_lock(1297306706)";
/** An SQN must be on disk before its vector leaves, whatever the server's default is. */
const BEGIN =
  "BEGIN; SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'";
const LONG_WAIT_MS = 120_000;
/** A serialisation failure and a deadlock, after which the same work may succeed. */
const RETRIED = new Set(["40001", "40P01"]);
const MAX_TRIES = 5;

const types = {
  getTypeParser: (oid: number): unknown => (oid === pg.types.builtins.INT8 ? Number : pg.types.getTypeParser(oid)),
} as pg.CustomTypesConfig;

/** The URL without its password and parameters. */
export function describeUrl(url: string): string {
  if (!URL.canParse(url)) throw new MusterError("invalid-argument", "the postgres:// URL is not valid");
  const { host, pathname } = new URL(url);
  return `postgres://${host}${pathname}`;
}

export class PostgresDriver implements Driver {
  readonly lockRows = "ORDER BY imsi FOR UPDATE";
  readonly reservesSqns = false;
  readonly #name: string;
  readonly #pool: pg.Pool;
  readonly #turns = { all: new Turns(), rows: new Turns() };
  readonly #statements = new Map<string, { name: string; text: string }>();
  #closing: Promise<void> | undefined;

  private constructor(url: string) {
    this.#name = `database ${describeUrl(url)}`;
    this.#pool = new pg.Pool({
      connectionString: url,
      application_name: "muster",
      max: 8,
      connectionTimeoutMillis: ROW_WRITE_WAIT_MS,
      // A process that hangs must not keep the others' locks.
      idle_in_transaction_session_timeout: 60_000,
      keepAlive: true,
      types,
    });
    // A lost connection fails its query, or is replaced when next needed.
    this.#pool.on("error", (): void => {}).on("connect", (client) => client.on("error", (): void => {}));
  }

  static async open(url: string, create: boolean): Promise<PostgresDriver> {
    const driver = new PostgresDriver(url);
    try {
      const version = await driver.#version(driver);
      if (version === 0 && !create) throw new MusterError("not-found", `${driver.#name} holds no Muster data yet`);
      if (version < MIGRATIONS.length) await driver.write((tx) => driver.#migrate(tx));
      return driver;
    } catch (error) {
      await driver.close();
      throw error;
    }
  }

  async get<Row extends Value[]>(sql: string, params?: Value[]): Promise<Row | undefined> {
    return (await this.#query<Row>(this.#pool, ROW_WRITE_WAIT_MS, sql, params))[0];
  }

  all<Row extends Value[]>(sql: string, params?: Value[], waitMs: number = LONG_WAIT_MS): Promise<Row[]> {
    return this.#query<Row>(this.#pool, waitMs, sql, params);
  }

  write<T>(work: (tx: Transaction) => Promise<T>, scope: WriteScope = "all", meanwhile?: () => void): Promise<T> {
    if (this.#closing) return Promise.reject(this.#closed());
    const [begin, waitMs] = scope === "all" ? [`${BEGIN}; ${LOCK}`, LONG_WAIT_MS] : [BEGIN, ROW_WRITE_WAIT_MS];
    return this.#turns[scope].take(async (): Promise<T> => {
      await nextTurn();
      for (let tries = 1; ; tries++) {
        try {
          return await this.#transaction(begin, waitMs, work, meanwhile);
        } catch (error) {
          if (tries === MAX_TRIES || !RETRIED.has(((error as Error).cause as pg.DatabaseError)?.code ?? ""))
            throw error;
        }
      }
    });
  }

  scan(tables: readonly string[], take: (table: string, rows: Value[][]) => Promise<void>): Promise<void> {
    return this.#transaction(
      "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY",
      LONG_WAIT_MS,
      async (tx): Promise<void> => {
        for (const table of tables) {
          await tx.run(`DECLARE all_${table} CURSOR FOR SELECT * FROM ${table}`);
          const fetch = (): Promise<Value[][]> => tx.all(`FETCH ${SCAN_ROWS} FROM all_${table}`);
          for (let rows = await fetch(); rows.length > 0; rows = await fetch()) await take(table, rows);
        }
      },
    );
  }

  close(): Promise<void> {
    this.#closing ??= Promise.all(Object.values(this.#turns).map((turns) => turns.take((): void => {}))).then(() =>
      this.#pool.end(),
    );
    return this.#closing;
  }

  async #transaction<T>(
    begin: string,
    waitMs: number,
    work: (tx: Transaction) => Promise<T>,
    meanwhile?: () => void,
  ): Promise<T> {
    const client = await this.#pool.connect().catch((error: unknown): never => this.#fail(error));
    const all = <Row>(sql: string, params?: Value[]): Promise<Row[]> => this.#query<Row>(client, waitMs, sql, params);
    try {
      await all(begin);
      const result = await work({
        all,
        get: async <Row>(sql: string, params?: Value[]): Promise<Row | undefined> => (await all<Row>(sql, params))[0],
        run: async (sql: string, params?: Value[]): Promise<void> => void (await all(sql, params)),
      });
      const committed = all("COMMIT");
      meanwhile?.();
      await committed;
      client.release();
      return result;
    } catch (error) {
      // Closing the connection rolls back, and works on one that hangs too.
      client.release(true);
      throw error;
    }
  }

  async #query<Row>(on: pg.Pool | pg.PoolClient, waitMs: number, sql: string, values?: Value[]): Promise<Row[]> {
    if (this.#closing && on === this.#pool) throw this.#closed();
    const config = {
      ...(values ? this.#prepared(sql) : { text: sql }),
      values,
      rowMode: "array",
      query_timeout: waitMs,
    };
    return (await on.query(config).catch((error: unknown): never => this.#fail(error))).rows;
  }

  #prepared(sql: string): { name: string; text: string } {
    let statement = this.#statements.get(sql);
    if (!statement) {
      let count = 0;
      statement = { name: `muster${this.#statements.size}`, text: sql.replaceAll("?", () => `$${++count}`) };
      this.#statements.set(sql, statement);
    }
    return statement;
  }

  async #version(db: Pick<Transaction, "get">): Promise<number> {
    const exists = await db.get(
      "SELECT 1 FROM pg_tables WHERE tablename = 'muster_schema' AND schemaname = current_schema()",
    );
    const [version = 0] = (exists && (await db.get<[number]>("SELECT version FROM muster_schema"))) ?? [];
    if (version <= MIGRATIONS.length) return version;
    throw new MusterError(
      "unsupported-version",
      `${this.#name} has schema version ${version}, and this Muster knows only up to ${MIGRATIONS.length}; upgrade Muster`,
    );
  }

  async #migrate(tx: Transaction): Promise<void> {
    // Read again under the lock: another process may have been first.
    const version = await this.#version(tx);
    if (version === 0) await tx.run("CREATE TABLE muster_schema AS SELECT 0 AS version");
    for (const step of MIGRATIONS.slice(version)) await tx.run(step);
    await tx.run(`UPDATE muster_schema SET version = ${MIGRATIONS.length}`);
  }

  #fail(cause: unknown): never {
    const message = messageOf(cause) || String((cause as NodeJS.ErrnoException).code);
    throw new MusterError("store-unavailable", `${this.#name}: ${message}`, { cause });
  }

  #closed(): MusterError {
    return new MusterError("closed", `${this.#name} is closed`);
  }
}
