export type Value = string | number | Buffer | null;

/** Statements that SQLite and PostgreSQL both take, with `?` for parameters. A row is the array of its columns. */
export interface Reader {
  get<Row extends Value[]>(sql: string, params?: Value[]): Promise<Row | undefined>;
  all<Row extends Value[]>(sql: string, params?: Value[]): Promise<Row[]>;
}

export interface Transaction extends Reader {
  run(sql: string, params?: Value[]): Promise<void>;
}

/** A database whose schema is up to date. Its own reads see committed data only. */
export interface Driver extends Reader {
  /** Runs `work` alone among the writers of every process; commits durably, or rolls back if it throws. */
  write<T>(work: (tx: Transaction) => Promise<T>): Promise<T>;
  /** Lets the writes already asked for finish first. */
  close(): Promise<void>;
}

export const BATCH_ROWS = 256;

/** Cuts a list into pieces of a few fixed sizes, so that a few prepared statements serve every length. */
export function* batches<T>(items: readonly T[]): Generator<T[]> {
  let size = BATCH_ROWS;
  for (let at = 0; at < items.length; at += size) {
    while (size > items.length - at) size /= 4;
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
