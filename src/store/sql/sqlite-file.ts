import { closeSync, existsSync, openSync } from "node:fs";
import { createRequire } from "node:module";
import { resolve } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import Database from "libsql";
import type AsyncDatabase from "libsql/promise";
import { MusterError, messageOf } from "../../core/errors.ts";
import type { Value } from "./driver.ts";

export const MEMORY = ":memory:";
const OPEN_WAIT_MS = 5000;
/** On macOS, a plain fsync leaves the data in the drive's cache. */
export const DURABLE = "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA checkpoint_fullfsync = ON";

export interface FileFormat {
  /** What messages call such a file. */
  noun: string;
  applicationId: number;
  migrations: string[];
  /** Several processes write it, so its checkpoints are left to `sqlite-log.ts`. */
  shared?: boolean;
}

let asyncPrototype: AsyncDatabase | undefined;

/** libsql's two classes wrap the same handle. A command that only reads never needs this one, which is slow to load. */
function asyncMethods(): AsyncDatabase {
  asyncPrototype ??= createRequire(import.meta.url)("libsql/promise").prototype;
  return asyncPrototype as AsyncDatabase;
}

interface AsideStatement {
  raw(): AsideStatement;
  all(params: Value[]): Promise<unknown[]>;
}

/** One libsql connection that prepares each statement once. */
export class Connection {
  readonly #db: Database.Database;
  readonly #statements = new Map<string, Database.Statement<[Value[]]>>();
  readonly #asideStatements = new Map<string, AsideStatement>();

  constructor(path: string) {
    // libsql would take a name that looks like a URL for a server.
    this.#db = new Database(path === MEMORY ? path : resolve(path));
  }

  exec(sql: string): void {
    this.#db.exec(sql);
  }

  /** On another thread; nothing else may use the connection until it ends. */
  execAside(sql: string): Promise<void> {
    return asyncMethods().exec.call(this.#db, sql);
  }

  get<Row>(sql: string, params: Value[] = []): Row | undefined {
    return this.#prepare(sql).get(params) as Row | undefined;
  }

  /** Like `execAside`, for a query of one row: libsql makes only the first row on the other thread. */
  async getAside<Row>(sql: string, params: Value[]): Promise<Row | undefined> {
    let statement = this.#asideStatements.get(sql);
    if (!statement) {
      statement = ((await asyncMethods().prepare.call(this.#db, sql)) as AsideStatement).raw();
      this.#asideStatements.set(sql, statement);
    }
    return (await statement.all(params))[0] as Row | undefined;
  }

  all<Row>(sql: string, params: Value[] = []): Row[] {
    return this.#prepare(sql).all(params) as Row[];
  }

  /** For a table whose columns may differ next time. */
  allOnce<Row>(sql: string): Row[] {
    return this.#db.prepare(sql).raw().all([]) as Row[];
  }

  iterate(sql: string): Iterable<Value[]> {
    return this.#prepare(sql).iterate([]) as Iterable<Value[]>;
  }

  run(sql: string, params: Value[] = []): void {
    this.#prepare(sql).run(params);
  }

  transaction<T>(work: () => T): T {
    this.exec("BEGIN IMMEDIATE");
    try {
      const result = work();
      this.exec("COMMIT");
      return result;
    } catch (error) {
      this.rollback();
      throw error;
    }
  }

  rollback(): void {
    // After some errors, such as a full disk, SQLite has rolled back already.
    if (this.#db.inTransaction) this.exec("ROLLBACK");
  }

  /** For a file that no other process writes. */
  close(): void {
    try {
      // libsql really closes only once its statements are collected, so move the log into the main file now.
      this.exec("PRAGMA busy_timeout = 0; PRAGMA wal_checkpoint(TRUNCATE)");
    } catch {
      // The log is durable, and the next connection takes it up.
    }
    this.abandon();
  }

  /** Closes without writing. */
  abandon(): void {
    this.#statements.clear();
    this.#asideStatements.clear();
    this.#db.close();
  }

  #prepare(sql: string): Database.Statement<[Value[]]> {
    let statement = this.#statements.get(sql);
    if (!statement) {
      statement = this.#db.prepare<[Value[]]>(sql);
      if (statement.reader) statement.raw();
      this.#statements.set(sql, statement);
    }
    return statement;
  }
}

let collect: (() => void) | undefined;

/** libsql keeps a closed connection's files open until its statements are collected, and has no call to end them. */
export async function releaseFiles(): Promise<void> {
  if (!collect) {
    setFlagsFromString("--expose-gc");
    collect = runInNewContext("gc") as () => void;
  }
  await nextTurn();
  collect();
  // Node runs finalisers in a later turn.
  await nextTurn();
  await nextTurn();
}

function codeOf(error: unknown): string {
  return String((error as { code?: unknown } | undefined)?.code);
}

export function isBusy(error: unknown): boolean {
  return codeOf(error).startsWith("SQLITE_BUSY");
}

/** Turns SQLite's errors into Muster's, and leaves the rest alone. */
export function explain(error: unknown, name: string): unknown {
  if (!codeOf(error).startsWith("SQLITE_")) return error;
  if (isBusy(error)) return new MusterError("busy", `${name} is locked by another process`, { cause: error });
  return new MusterError("store-unavailable", `${name}: ${messageOf(error)}`, { cause: error });
}

/** SQLite gives its log files the mode of the main file. Says whether it made the file. */
export function createPrivate(path: string): boolean {
  try {
    closeSync(openSync(path, "wx", 0o600));
    return true;
  } catch (error) {
    if (codeOf(error) === "EEXIST") return false;
    const cause = codeOf(error) === "ENOENT" ? "its folder does not exist" : messageOf(error);
    throw new MusterError("store-unavailable", `cannot create ${path}: ${cause}`, { cause: error });
  }
}

/** Opens a file of the given format and brings its schema up to date. Any other file is left as it is. */
export function openSqliteFile(path: string, format: FileFormat, create: boolean): Connection {
  if (path !== MEMORY) {
    if (create) createPrivate(path);
    else if (!existsSync(path)) throw new MusterError("not-found", `${format.noun} ${path} does not exist`);
  }
  let connection: Connection | undefined;
  try {
    connection = new Connection(path);
    connection.exec(`PRAGMA busy_timeout = ${OPEN_WAIT_MS}`);
    const version = versionOf(connection, path, format);
    if (version === 0 && !create) throw foreign(path, format);
    if (format.shared) connection.exec("PRAGMA wal_autocheckpoint = 0");
    useWal(connection);
    if (version < format.migrations.length) migrate(connection, path, format);
    return connection;
  } catch (error) {
    connection?.abandon();
    if (error instanceof MusterError) throw error;
    if (codeOf(error) === "SQLITE_NOTADB") throw foreign(path, format);
    throw new MusterError("store-unavailable", `cannot open ${format.noun} ${path}: ${messageOf(error)}`, {
      cause: error,
    });
  }
}

function foreign(path: string, format: FileFormat): MusterError {
  return new MusterError("invalid-input", `${path} is not a Muster ${format.noun}`);
}

function versionOf(connection: Connection, path: string, format: FileFormat): number {
  const [applicationId, version, tables] = connection.get(
    `SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema)
     FROM pragma_application_id, pragma_user_version`,
  ) as [number, number, number];
  if (applicationId === 0 && version === 0 && tables === 0) return 0;
  if (applicationId !== format.applicationId) throw foreign(path, format);
  const known = format.migrations.length;
  if (version > known) {
    throw new MusterError(
      "unsupported-version",
      `${format.noun} ${path} has schema version ${version}, and this Muster knows only up to ${known}; upgrade Muster`,
    );
  }
  return version;
}

function useWal(connection: Connection): void {
  // Two processes that switch a new file at once can be refused in spite of the busy timeout.
  for (const deadline = Date.now() + OPEN_WAIT_MS; ; ) {
    try {
      connection.exec(`${DURABLE}; PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 67108864`);
      return;
    } catch (error) {
      if (!isBusy(error) || Date.now() > deadline) throw error;
    }
  }
}

function migrate(connection: Connection, path: string, format: FileFormat): void {
  connection.transaction((): void => {
    // Read again under the lock: another process may have been first.
    for (const step of format.migrations.slice(versionOf(connection, path, format))) connection.exec(step);
    connection.exec(
      `PRAGMA application_id = ${format.applicationId}; PRAGMA user_version = ${format.migrations.length}`,
    );
  });
}
