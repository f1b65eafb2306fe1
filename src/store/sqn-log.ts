import { NumberTable } from "../core/number-table.ts";
import { writeSqns } from "./accounts.ts";
import type { Reader, Transaction } from "./sql.ts";

// Writing SQNs to their rows dirties a page for each. A commit appends one row to `sqn_log` instead, and the log is
// folded into the subscribers' rows later, in IMSI order. A subscriber's SQN is the higher of its row's and its last
// entry's. The log's ids have no gaps, and it loses rows only from the front, once they are folded.

/** Two big-endian doubles: the IMSI with a 1 before it, and the SQN. */
const ENTRY_BYTES = 16;

export interface LogLimits {
  /** A fold starts at either of these, which so bound the memory that the log takes and the time to read it. */
  entries: number;
  commits: number;
  /** The least that a commit does of a fold. */
  step: number;
}

const LIMITS: LogLimits = { entries: 2 ** 20, commits: 2 ** 15, step: 256 };

/** Turns the SQN in a subscriber's row into its true one. The row must have been read after this was made. */
export type LatestSqn = (imsi: string, inRow: number) => number;

const keyOf = (imsi: string): number => Number(`1${imsi}`);
const imsiOf = (key: number): string => String(key).slice(1);

interface Fold {
  sqns: NumberTable;
  keys: Float64Array;
  /** How many of the keys are in their rows. */
  done: number;
  /** The last log row that it covers. */
  upTo: number;
}

/** One process's copy of the log. */
export class SqnLog {
  /** Rises when entries leave the copy. An SQN that was read from a row before that may be too low. */
  generation = 0;
  readonly #limits: LogLimits;
  #recent = new NumberTable(1);
  #fold: Fold | undefined;
  #lastId = 0;
  #entries = 0;
  #commits = 0;

  constructor(limits: LogLimits = LIMITS) {
    this.#limits = limits;
  }

  get lastId(): number {
    return this.#lastId;
  }

  /** Reads what any process has appended. */
  async follow(db: Reader): Promise<LatestSqn> {
    const sql = "SELECT id, entries FROM sqn_log WHERE id > ? ORDER BY id";
    for (const [id, entries] of await db.all<[number, Buffer]>(sql, [this.#lastId])) this.#take(id, entries);
    return this.latest();
  }

  latest(): LatestSqn {
    const recent = this.#recent;
    const older = this.#fold?.sqns;
    return (imsi: string, inRow: number): number => {
      const key = keyOf(imsi);
      return Math.max(inRow, recent.get(key, 0) ?? older?.get(key, 0) ?? 0);
    };
  }

  /** For a write that has followed the log. Resolves to what must be done once it is committed. */
  async append(tx: Transaction, sqns: Map<string, number>): Promise<() => void> {
    const id = this.#lastId + 1;
    const entries = Buffer.allocUnsafe(sqns.size * ENTRY_BYTES);
    let at = 0;
    for (const [imsi, sqn] of sqns) at = entries.writeDoubleBE(sqn, entries.writeDoubleBE(keyOf(imsi), at));
    await tx.run("INSERT INTO sqn_log VALUES (?, ?)", [id, entries]);
    if (!this.#fold && (this.#entries >= this.#limits.entries || this.#commits >= this.#limits.commits)) {
      const fold = { sqns: this.#recent, keys: this.#recent.keys().sort(), done: 0, upTo: this.#lastId };
      this.#restart();
      this.#fold = fold;
    }
    // A fold must outrun the appends.
    const stepped = this.#fold && (await this.#step(tx, this.#fold, Math.max(this.#limits.step, 4 * sqns.size), sqns));
    return (): void => {
      this.#take(id, entries);
      stepped?.();
    };
  }

  /** Folds the whole log and empties it, for a database that no other process has open. */
  async flatten(tx: Transaction): Promise<void> {
    const latest = await this.follow(tx);
    const imsis = Array.from(this.#recent.keys().sort(), imsiOf);
    await writeSqns(
      tx,
      imsis.map((imsi) => [imsi, latest(imsi, 0)]),
      "raise",
    );
    await tx.run("DELETE FROM sqn_log");
  }

  async #step(tx: Transaction, fold: Fold, size: number, newer: Map<string, number>): Promise<() => void> {
    if (fold.done < fold.keys.length) {
      const latest = this.latest();
      const imsis = Array.from(fold.keys.subarray(fold.done, fold.done + size), imsiOf);
      await writeSqns(
        tx,
        imsis.map((imsi) => [imsi, newer.get(imsi) ?? latest(imsi, 0)]),
        "raise",
      );
      return (): void => {
        fold.done += size;
      };
    }
    const [first] = (await tx.get<[number]>("SELECT min(id) FROM sqn_log")) as [number];
    const last = Math.min(fold.upTo, first + size);
    await tx.run("DELETE FROM sqn_log WHERE id <= ?", [last]);
    return (): void => {
      if (last < fold.upTo || this.#fold !== fold) return;
      this.#fold = undefined;
      this.generation++;
    };
  }

  #take(id: number, entries: Buffer): void {
    if (id <= this.#lastId) return;
    if (id > this.#lastId + 1) {
      // Another process has folded what lies between, and all before it.
      this.#restart();
      this.#fold = undefined;
      this.generation++;
    }
    for (let at = 0; at < entries.length; at += ENTRY_BYTES) {
      this.#recent.set(entries.readDoubleBE(at), 0, entries.readDoubleBE(at + 8));
    }
    this.#lastId = id;
    this.#entries += entries.length / ENTRY_BYTES;
    this.#commits++;
  }

  #restart(): void {
    this.#recent = new NumberTable(1);
    this.#entries = 0;
    this.#commits = 0;
  }
}
