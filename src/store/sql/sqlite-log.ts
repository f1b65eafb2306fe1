import { realpathSync, statSync } from "node:fs";
import { Connection, DURABLE } from "./sqlite-file.ts";

const LOG_BYTES = 4 << 20;

/**
 * Moves the write-ahead log into the database. Before SQLite 3.51.3, a checkpoint that begins while another connection
 * restarts the log can lose commits (the "WAL-reset bug"). Only a writer restarts the log, so automatic checkpoints are
 * off, and these run while the write lock is held.
 */
export class Checkpointer {
  readonly #log: string;
  readonly #writer: Connection;
  /** A connection cannot checkpoint inside its own transaction. */
  readonly #connection: Connection;

  constructor(path: string, writer: Connection) {
    this.#log = `${realpathSync(path)}-wal`;
    this.#writer = writer;
    this.#connection = new Connection(path);
    this.#connection.exec(`PRAGMA busy_timeout = 5000; ${DURABLE}`);
    // A log that restarts is cut to this size, so a larger file has that much in use.
    writer.exec(`PRAGMA journal_size_limit = ${LOG_BYTES}`);
  }

  get isDue(): boolean {
    return (statSync(this.#log, { throwIfNoEntry: false })?.size ?? 0) > LOG_BYTES;
  }

  /** The writer must be idle. */
  async run(): Promise<void> {
    try {
      this.#writer.exec("BEGIN IMMEDIATE");
      await this.#connection.execAside("PRAGMA wal_checkpoint(PASSIVE)");
    } catch {
      // Another process is writing, or the disk is full. The log is durable, and the next commit tries again.
    } finally {
      this.#writer.rollback();
    }
  }

  close(): void {
    this.#connection.abandon();
  }
}
