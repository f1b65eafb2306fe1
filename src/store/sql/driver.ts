import { hasCode, MusterError, messageOf } from "../../core/errors.ts";

export type Value = string | number | Buffer | null;

/** Statements that SQLite and PostgreSQL both take, with `?` for parameters. A row is the array of its columns. */
export interface Reader {
  get<Row extends Value[]>(sql: string, params?: Value[]): Promise<Row | undefined>;
  all<Row extends Value[]>(sql: string, params?: Value[]): Promise<Row[]>;
}

export interface Transaction extends Reader {
  run(sql: string, params?: Value[]): Promise<void>;
}

/** `all` runs alone among the writers of every process. `rows` may run beside others, and locks the rows that it reads. */
export type WriteScope = "all" | "rows";

/** A peer is waiting for such a write, and is better served by an error than by silence. */
export const ROW_WRITE_WAIT_MS = 5000;
/** A command has no peer waiting, and can outlast another's long write. */
export const COMMAND_WAIT_MS = 120_000;
/** Gives a row unless the database is without subscribers, groups and imports. */
export const ANY_CONTENT =
  "SELECT 1 FROM subscribers UNION ALL SELECT 1 FROM device_groups UNION ALL SELECT 1 FROM imports LIMIT 1";
export const SCAN_ROWS = 1024;

/** For a call that an MME waits on. Told "busy" of a locked database, it would have its devices shun the network. */
export function asUnavailable(error: unknown): unknown {
  return hasCode(error, "busy") ? new MusterError("store-unavailable", messageOf(error), { cause: error }) : error;
}

/** Runs jobs one after another. */
export class Turns {
  #last: Promise<unknown> = Promise.resolve();

  take<T>(job: () => T | Promise<T>): Promise<T> {
    const result = this.#last.then(job);
    this.#last = result.catch((): void => {});
    return result;
  }
}

/** A database whose schema is up to date. Its own reads see committed data only. */
export interface Driver extends Reader {
  /** What ends a query of subscribers in a `rows` write. */
  readonly lockRows: string;
  /** A subscriber's MSISDN, spelt as its index has it. */
  readonly msisdn: string;
  /** `waitMs` is how long a server may take over it. */
  all<Row extends Value[]>(sql: string, params?: Value[], waitMs?: number): Promise<Row[]>;
  /** For a query that reads many rows and gives few. It does not hold the event loop. */
  allAside<Row extends Value[]>(sql: string): Promise<Row[]>;
  /** The same for a short query that gives one row. It never waits behind those. */
  getAside<Row extends Value[]>(sql: string, params: Value[]): Promise<Row | undefined>;
  /** Whether a storm is served from a reservation of SQNs. */
  readonly reservesSqns: boolean;
  /**
   * Commits durably, or rolls back if `work` throws. After a deadlock, `work` runs again.
   * `meanwhile` runs while the commit is on its way to disk, and must not throw.
   */
  write<T>(work: (tx: Transaction) => Promise<T>, scope?: WriteScope, meanwhile?: () => void): Promise<T>;
  /** Hands over every row of these tables, as they were at one moment. */
  scan(tables: readonly string[], take: (table: string, rows: Value[][]) => Promise<void>): Promise<void>;
  /** Lets the writes already asked for finish first. */
  close(): Promise<void>;
  /** Closes, and removes the database if this driver made it and nobody has put it to use. Says whether it did. */
  discard(): Promise<boolean>;
}

export const BATCH_ROWS = 256;

/** Cuts a list into pieces of a few fixed sizes, so that a few prepared statements serve every length. */
export function* batches<T>(items: readonly T[]): Generator<T[]> {
  let size = BATCH_ROWS;
  for (let at = 0; at < items.length; at += size) {
    while (size > items.length - at) size /= 2;
    yield items.slice(at, at + size);
  }
}

export function repeat(marks: string, count: number): string {
  return `${marks},`.repeat(count - 1) + marks;
}

/** The bounds for `imsi >= ? AND imsi < ?`; in byte order a colon follows the digits. */
export function prefixRange(prefix: string): [string, string] {
  return [prefix, `${prefix}:`];
}
