import { setImmediate as nextTurn } from "node:timers/promises";
import type pg from "pg";
import { MusterError, messageOf } from "../../core/errors.ts";
import {
  ANY_CONTENT,
  type Driver,
  ROW_WRITE_WAIT_MS,
  SCAN_ROWS,
  type Transaction,
  Turns,
  type Value,
  type WriteScope,
} from "./driver.ts";
import { Hosts, type Link, LONG_WAIT_MS, within } from "./postgres-hosts.ts";
import { describeUrl } from "./postgres-url.ts";
import { migrations, TABLES } from "./schema.ts";

const MSISDN = "(profile::json ->> 'msisdn')";
const MIGRATIONS = migrations({ bytes: "BYTEA", text: 'TEXT COLLATE "C"', clustered: "", msisdn: MSISDN });
/** "MSTR". Writers of everything but SQNs take turns under this advisory lock. */
const LOCK = "SELECT pg_advisory_xact_lock(1297306706)";
/** The locks rely on each statement seeing what was committed before it, whatever the server's default is. */
const BEGIN = "BEGIN ISOLATION LEVEL READ COMMITTED";
/** An SQN must be on disk before its vector leaves. */
const DURABLE =
  "SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'";
/** Lets the server's own error, which names the cause, arrive before this side gives up. */
const GRACE_MS = 250;
/** How often a query that is still running asks whether its server is alive. */
const PROBE_EVERY_MS = 2000;
/** A serialisation failure and a deadlock, after which the same work may succeed. */
const RETRIED = new Set(["40001", "40P01"]);
const MAX_TRIES = 5;
/** A server that hangs must lose its locks before the home that takes over from it gives up waiting for them. */
const SERVER_IDLE_MS = ROW_WRITE_WAIT_MS - 1000;
const COMMAND_IDLE_MS = 60_000;

/** The server ends what waits too long, so backends do not pile up; and a process that hangs loses its locks. */
function limits(lockMs: number, statementMs: number, idleMs: number = COMMAND_IDLE_MS): string {
  return `SET LOCAL lock_timeout = ${Math.ceil(lockMs)}; SET LOCAL statement_timeout = ${statementMs};
    SET LOCAL idle_in_transaction_session_timeout = ${idleMs}`;
}

interface Terms {
  begin: string;
  /** For a connection and `begin`, and for each statement after it. */
  beginMs: number;
  statementMs: number;
}

export class PostgresDriver implements Driver {
  readonly msisdn: string = MSISDN;
  readonly lockRows = "ORDER BY imsi FOR UPDATE";
  readonly reservesSqns = false;
  readonly #name: string;
  readonly #hosts: Hosts;
  readonly #waitMs: number;
  readonly #turns = { all: new Turns(), rows: new Turns() };
  readonly #committedAt = { all: 0, rows: 0 };
  readonly #statements = new Map<string, { name: string; text: string }>();
  #isNew = false;
  #closing: Promise<void> | undefined;

  private constructor(url: string, waitMs: number) {
    this.#name = `database ${describeUrl(url)}`;
    this.#hosts = new Hosts(url, waitMs);
    this.#waitMs = waitMs;
  }

  static async open(url: string, create: boolean, waitMs: number): Promise<PostgresDriver> {
    const driver = new PostgresDriver(url, waitMs);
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
    return (await this.all<Row>(sql, params, this.#waitMs))[0];
  }

  async all<Row extends Value[]>(sql: string, params?: Value[], waitMs: number = LONG_WAIT_MS): Promise<Row[]> {
    if (this.#closing) throw this.#closed();
    return this.#using(ROW_WRITE_WAIT_MS, async (link): Promise<Row[]> => {
      if (link.pooled) await this.#query(link, waitMs, `${BEGIN}; ${limits(this.#waitMs, waitMs)}`);
      const rows = await this.#query<Row>(link, waitMs, sql, params);
      if (link.pooled) await this.#query(link, waitMs, "COMMIT");
      return rows;
    });
  }

  getAside<Row extends Value[]>(sql: string, params: Value[]): Promise<Row | undefined> {
    return this.get<Row>(sql, params);
  }

  allAside<Row extends Value[]>(sql: string): Promise<Row[]> {
    return this.all<Row>(sql, [], this.#waitMs);
  }

  write<T>(work: (tx: Transaction) => Promise<T>, scope: WriteScope = "all", meanwhile?: () => void): Promise<T> {
    if (this.#closing) return Promise.reject(this.#closed());
    const askedAt = performance.now();
    const statementMs = scope === "all" ? LONG_WAIT_MS : ROW_WRITE_WAIT_MS;
    const idleMs = this.#waitMs > ROW_WRITE_WAIT_MS ? COMMAND_IDLE_MS : SERVER_IDLE_MS;
    return this.#turns[scope].take(async (): Promise<T> => {
      await nextTurn();
      for (let tries = 1; ; tries++) {
        // Time spent behind writes that failed counts, so a queue fails together and not one limit after another.
        const beginMs = Math.max(askedAt, this.#committedAt[scope]) + this.#waitMs - performance.now();
        if (beginMs <= 0) this.#fail(new Error("it has been locked or silent for too long"));
        const begin = `${BEGIN}; ${limits(beginMs, statementMs, idleMs)}; ${DURABLE}; ${scope === "all" ? LOCK : ""}`;
        try {
          const result = await this.#transaction({ begin, beginMs, statementMs }, work, meanwhile);
          this.#committedAt[scope] = performance.now();
          return result;
        } catch (error) {
          if (tries === MAX_TRIES || !RETRIED.has(((error as Error).cause as pg.DatabaseError)?.code ?? ""))
            throw error;
        }
      }
    });
  }

  scan(tables: readonly string[], take: (table: string, rows: Value[][]) => Promise<void>): Promise<void> {
    const begin = `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; ${limits(this.#waitMs, LONG_WAIT_MS)}`;
    return this.#transaction({ begin, beginMs: this.#waitMs, statementMs: LONG_WAIT_MS }, async (tx): Promise<void> => {
      for (const table of tables) {
        await tx.run(`DECLARE all_${table} CURSOR FOR SELECT * FROM ${table}`);
        const fetch = (): Promise<Value[][]> => tx.all(`FETCH ${SCAN_ROWS} FROM all_${table}`);
        for (let rows = await fetch(); rows.length > 0; rows = await fetch()) await take(table, rows);
      }
    });
  }

  close(): Promise<void> {
    this.#closing ??= Promise.all(Object.values(this.#turns).map((turns) => turns.take((): void => {}))).then(() =>
      this.#hosts.close(),
    );
    return this.#closing;
  }

  async discard(): Promise<boolean> {
    const drop = async (tx: Transaction): Promise<boolean> => {
      if (await tx.get(ANY_CONTENT)) return false;
      await tx.run(`DROP TABLE muster_schema, ${TABLES.join()}`);
      return true;
    };
    const dropped = this.#isNew && (await this.write(drop).catch(() => false));
    await this.close();
    return dropped;
  }

  #transaction<T>(
    { begin, beginMs, statementMs }: Terms,
    work: (tx: Transaction) => Promise<T>,
    meanwhile?: () => void,
  ): Promise<T> {
    const deadline = performance.now() + beginMs;
    return this.#using(beginMs, async (link): Promise<T> => {
      const all = <Row>(sql: string, params?: Value[]): Promise<Row[]> =>
        this.#query<Row>(link, statementMs, sql, params);
      await this.#query(link, deadline - performance.now(), begin);
      const result = await work({
        all,
        get: async <Row>(sql: string, params?: Value[]): Promise<Row | undefined> => (await all<Row>(sql, params))[0],
        run: async (sql: string, params?: Value[]): Promise<void> => void (await all(sql, params)),
      });
      const committed = all("COMMIT");
      meanwhile?.();
      await committed;
      return result;
    });
  }

  async #using<T>(connectMs: number, work: (link: Link) => Promise<T>): Promise<T> {
    const connecting = this.#hosts.connect();
    const link = await within(connectMs + GRACE_MS, connecting).catch((error: unknown): never => {
      connecting.then(
        ({ client }) => client.release(),
        (): void => {},
      );
      this.#fail(error);
    });
    try {
      const result = await work(link);
      link.client.release();
      return result;
    } catch (error) {
      // Closing the connection rolls back, and works on one that hangs too.
      link.client.release(true);
      throw error;
    }
  }

  /** A statement may take long, but not on a server that has stopped answering. */
  async #query<Row>({ client, pooled, answers }: Link, waitMs: number, sql: string, values?: Value[]): Promise<Row[]> {
    const { name, text } = values ? this.#prepared(sql) : { name: undefined, text: sql };
    const config = { name: pooled ? undefined : name, text, values, rowMode: "array" };
    let probing: NodeJS.Timeout | undefined;
    const answer = new Promise<pg.QueryResult>((resolve, reject) => {
      client.query(config).then(resolve, reject);
      if (waitMs <= ROW_WRITE_WAIT_MS) return;
      probing = setInterval(async (): Promise<void> => {
        if (!(await answers())) reject(new Error("the server has stopped answering"));
      }, PROBE_EVERY_MS);
    });
    try {
      return (await within(waitMs + GRACE_MS, answer)).rows;
    } catch (error) {
      this.#fail(error);
    } finally {
      clearInterval(probing);
    }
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
    this.#isNew = version === 0;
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
