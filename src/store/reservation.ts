import { randomUUID } from "node:crypto";
import { NumberTable } from "../core/number-table.ts";
import { sqnOf } from "../crypto/vector.ts";
import { imsiNumber, imsiOfNumber } from "../wire/identity.ts";
import { AccountCache } from "./account-cache.ts";
import { type Account, type Accounts, POLICY_COLUMN, toAccount } from "./accounts.ts";
import { allot, outOfReach, type Spend, useRange } from "./spend.ts";
import type { Driver, Transaction } from "./sql.ts";
import { MAX_SQN, SQN, shiftSqns, writeSqns } from "./sqn.ts";
import type { Vault } from "./vault.ts";

// In a storm, one write moves every subscriber's stored SQN MARGIN ahead. The holder then issues SQNs up to those
// ceilings without waiting for the disk, and writes what it used behind them. When the storm is over and all is
// written, it moves them back. If it crashes, or another process revokes it, they stay: SQNs are skipped, never repeated.

const MARGIN_SEQS = 256;
const MARGIN = sqnOf(MARGIN_SEQS, 0);
/** Rows in one commit of the write-behind, which bounds how long it holds the event loop. */
const ROWS_PER_COMMIT = 512;

/**
 * One statement, because ceilings mean nothing without knowing who held them. One text each way costs less than
 * SQLite's driver takes to pass the values one by one.
 */
const SELECT = `
  SELECT (SELECT holder FROM sqn_reserve), (SELECT max(id) FROM notices),
    json_group_array(json_array(imsi, hex(sealed_key), amf, ${SQN}, ${POLICY_COLUMN}))
  FROM json_each(?) CROSS JOIN subscribers ON imsi = value WHERE enabled = 1`;

/** One process's right to issue SQNs ahead of the disk. It needs SQLite, where all writes take turns. */
export class Reservation {
  /** While `closing`, every SQN is committed again. */
  state: "open" | "closing" | "released" | "lost" = "open";
  readonly #driver: Driver;
  readonly #vault: Vault;
  readonly #holder: string;
  /** The SQNs used since the last write-behind began, and those that it is writing. */
  #recent = new NumberTable(1);
  #writing: NumberTable | undefined;
  /** An account's `sqn` is its ceiling. Whatever else changes an account, in any process, leaves a notice. */
  #cache = new AccountCache();
  #notice: number | null | undefined;

  private constructor(driver: Driver, vault: Vault, holder: string) {
    this.#driver = driver;
    this.#vault = vault;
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
  async serve(spends: Spend[]): Promise<Spend[]> {
    const cache = this.#cache;
    const missing: string[] = [];
    const cached = spends.map(({ imsi }) => cache.get(imsiNumber(imsi)) ?? void missing.push(imsi));
    type Row = [holder: string | null, notice: number | null, accounts: string];
    const [holder, notice, rows] = (await this.#driver.get(SELECT, [JSON.stringify(missing)])) as Row;
    if (!this.#isHolder(holder) || this.state !== "open") return spends;
    if (notice !== this.#notice) this.#cache = new AccountCache();
    this.#notice = notice;
    if (cache !== this.#cache) return this.serve(spends);

    const read: Accounts = new Map();
    for (const [imsi, sealed, amf, sqn, policy] of JSON.parse(rows)) {
      const account = toAccount(this.#vault, [imsi, Buffer.from(sealed, "hex"), amf, sqn, policy]);
      read.set(imsi, account);
      if (!(account instanceof Error)) cache.set(imsiNumber(imsi), account);
    }
    return spends.filter((spend, at): boolean => {
      const account = cached[at] ?? read.get(spend.imsi);
      if (!account || account instanceof Error) spend.range = account;
      else {
        if (spend.usimSeq !== undefined || account.sqn === MAX_SQN) return true;
        const number = imsiNumber(spend.imsi);
        const sqn = allot(spend, account, this.#used(number, account.sqn));
        if (sqn > account.sqn) return true;
        this.#recent.set(number, 0, sqn);
      }
      useRange(spend);
      spend.resolve(spend.result);
      return false;
    });
  }

  /** Whether this write, and so every `allot` in it, is under the reservation. */
  async heldIn(tx: Transaction): Promise<boolean> {
    return this.#isHolder((await tx.get<[string | null]>("SELECT holder FROM sqn_reserve"))?.[0]);
  }

  /** A ceiling only rises, so no resynchronisation among these may take an SQN back. */
  covers(spends: Spend[], accounts: Accounts): boolean {
    const highest = new Map<string, number>();
    return spends.every((spend): boolean => {
      const account = accounts.get(spend.imsi);
      if (!account || account instanceof Error) return true;
      const before = highest.get(spend.imsi) ?? this.#used(imsiNumber(spend.imsi), account.sqn);
      highest.set(spend.imsi, Math.max(before, sqnOf(spend.usimSeq ?? 0, 0)) + sqnOf(spend.count + 1, 0));
      return !outOfReach(spend, before + MARGIN);
    });
  }

  /** For a call that `serve` left. Returns the ceiling that must be committed before it is answered. */
  allot(spend: Spend, account: Account): number {
    const number = imsiNumber(spend.imsi);
    const sqn = allot(spend, account, this.#used(number, account.sqn));
    this.#recent.set(number, 0, sqn);
    return sqn + MARGIN;
  }

  /** Their rows have higher ceilings now. */
  raised(spends: Spend[]): void {
    for (const { imsi } of spends) this.#cache.set(imsiNumber(imsi), undefined);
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
    this.#cache = new AccountCache();
    this.#writing = undefined;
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
