import { randomUUID } from "node:crypto";
import { NumberTable } from "../../core/number-table.ts";
import { sqnOf } from "../../crypto/vector.ts";
import { imsiNumber, imsiOfNumber } from "../../wire/identity.ts";
import type { Vault } from "../keys/vault.ts";
import type { Driver, Transaction } from "../sql/driver.ts";
import { type Allocation, allot, outOfReach, useRange } from "./allocation.ts";
import { AuthRecordCache } from "./auth-record-cache.ts";
import type { AuthRecord, AuthRecords } from "./auth-records.ts";
import { MAX_SQN, shiftSqns, writeSqns } from "./column.ts";
import { StormReader } from "./storm-read.ts";

// In a storm, one write moves every subscriber's stored SQN MARGIN ahead. The holder then issues SQNs up to those
// ceilings without waiting for the disk, and writes what it used behind them. When the storm is over and all is
// written, it moves them back. If it crashes, or another process revokes it, they stay: SQNs are skipped, never repeated.

const MARGIN_SEQS = 256;
const MARGIN = sqnOf(MARGIN_SEQS, 0);
/** Rows in one commit of the write-behind, which bounds how long it holds the event loop. */
const ROWS_PER_COMMIT = 512;

/** One process's right to issue SQNs ahead of the disk. It needs SQLite, where all writes take turns. */
export class Reservation {
  /** While `closing`, every SQN is committed again. */
  state: "open" | "closing" | "released" | "lost" = "open";
  readonly #driver: Driver;
  readonly #reader: StormReader;
  readonly #holder: string;
  /** The SQNs used since the last write-behind began, and those that it is writing. */
  #recent = new NumberTable(1);
  #writing: NumberTable | undefined;
  #writeBehinds = 0;
  /** A record's `sqn` is its ceiling. Whatever else changes a record, in any process, calls `countChange`. */
  #cache = new AuthRecordCache();
  #changes: number | null | undefined;

  private constructor(driver: Driver, vault: Vault, holder: string) {
    this.#driver = driver;
    this.#reader = new StormReader(driver, vault);
    this.#holder = holder;
  }

  static async take(driver: Driver, vault: Vault): Promise<Reservation> {
    const holder = randomUUID();
    await driver.write((tx) => shiftSqns(tx, MARGIN, holder), "rows");
    return new Reservation(driver, vault, holder);
  }

  /** How many subscribers wait for the next write-behind. */
  get unwritten(): number {
    return this.#recent.size;
  }

  /** Answers the calls that fit under their ceilings, and resolves to the rest. */
  async serve(allocations: Allocation[]): Promise<Allocation[]> {
    const cache = this.#cache;
    const writeBehinds = this.#writeBehinds;
    const missing: string[] = [];
    const numbers = allocations.map(({ imsi }) => imsiNumber(imsi));
    const cached = allocations.map(({ imsi }, at) => cache.get(numbers[at] as number) ?? void missing.push(imsi));
    const { holder, changes, records } = await this.#reader.read(missing);
    if (!this.#isHolder(holder) || this.state !== "open") return allocations;
    // What a write-behind has written is forgotten here, and is known only to rows that are read after it.
    if (writeBehinds !== this.#writeBehinds) return this.serve(allocations);
    if (changes !== this.#changes) this.#cache = new AuthRecordCache();
    this.#changes = changes;
    if (cache !== this.#cache && missing.length < allocations.length) return this.serve(allocations);

    let next = 0;
    return allocations.filter((allocation, at): boolean => {
      const number = numbers[at] as number;
      const record = cached[at] ?? records[next++];
      if (!record || record instanceof Error) allocation.range = record;
      else {
        if (!cached[at]) this.#cache.set(number, record);
        if (allocation.usimSeq !== undefined || record.sqn === MAX_SQN) return true;
        const sqn = allot(allocation, record, this.#used(number, record.sqn));
        if (sqn > record.sqn) return true;
        this.#recent.set(number, 0, sqn);
      }
      useRange(allocation);
      allocation.resolve(allocation.result);
      return false;
    });
  }

  /** Whether this write, and so every `allot` in it, is under the reservation. */
  async heldIn(tx: Transaction): Promise<boolean> {
    return this.#isHolder((await tx.get<[string | null]>("SELECT holder FROM sqn_reserve"))?.[0]);
  }

  /** A ceiling only rises, so no resynchronisation among these may take an SQN back. */
  covers(allocations: Allocation[], records: AuthRecords): boolean {
    const highest = new Map<string, number>();
    return allocations.every((allocation): boolean => {
      const record = records.get(allocation.imsi);
      if (!record || record instanceof Error) return true;
      const before = highest.get(allocation.imsi) ?? this.#used(imsiNumber(allocation.imsi), record.sqn);
      highest.set(
        allocation.imsi,
        Math.max(before, sqnOf(allocation.usimSeq ?? 0, 0)) + sqnOf(allocation.count + 1, 0),
      );
      return !outOfReach(allocation, before + MARGIN);
    });
  }

  /** For a call that `serve` left. Returns the ceiling that must be committed before it is answered. */
  allot(allocation: Allocation, record: AuthRecord): number {
    const number = imsiNumber(allocation.imsi);
    const sqn = allot(allocation, record, this.#used(number, record.sqn));
    this.#recent.set(number, 0, sqn);
    return sqn + MARGIN;
  }

  /** Their rows have higher ceilings now. */
  raised(allocations: Allocation[]): void {
    for (const { imsi } of allocations) this.#cache.set(imsiNumber(imsi), undefined);
  }

  /** Raises the ceilings of the subscribers served so far, in IMSI order so that rows share pages. One call at a time. */
  async writeBehind(): Promise<void> {
    const writing = this.#recent;
    this.#writing = writing;
    this.#recent = new NumberTable(1);
    const numbers = writing.keys().sort();
    for (let at = 0; at < numbers.length && this.state !== "lost"; at += ROWS_PER_COMMIT) {
      await this.#driver.write(async (tx): Promise<void> => {
        if (!(await this.heldIn(tx))) return;
        const some = Array.from(numbers.subarray(at, at + ROWS_PER_COMMIT));
        await writeSqns(
          tx,
          some.map((number) => [imsiOfNumber(number), this.#used(number, 0) + MARGIN]),
        );
      }, "rows");
    }
    // What the cache holds was read before these writes.
    this.#cache = new AuthRecordCache();
    this.#writing = undefined;
    this.#writeBehinds++;
  }

  /** Leaves every stored SQN at the last one used. */
  async release(): Promise<void> {
    if (this.state !== "open") return;
    this.state = "closing";
    await this.writeBehind();
    await this.#driver.write(async (tx): Promise<void> => {
      if (!(await this.heldIn(tx))) return;
      this.state = "released";
      await shiftSqns(tx, -MARGIN, null);
    }, "rows");
  }

  #used(number: number, ceiling: number): number {
    const inRow = ceiling === MAX_SQN ? ceiling : ceiling - MARGIN;
    return Math.max(inRow, this.#recent.get(number, 0) ?? this.#writing?.get(number, 0) ?? 0);
  }

  #isHolder(holder: string | null | undefined): boolean {
    if (this.state === "released") return false;
    if (holder !== this.#holder) this.state = "lost";
    return this.state !== "lost";
  }
}
