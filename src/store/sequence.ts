import { createHash } from "node:crypto";
import { MusterError } from "../core/errors.ts";
import { DELTA } from "../crypto/usim.ts";
import { seqOf, sqnOf } from "../crypto/vector.ts";
import { batches, type Driver, repeat, type Transaction } from "./sql.ts";
import type { SeqRange } from "./store.ts";
import { isUnsigned, SELECT_SUBSCRIBERS, type SubscriberRow, toSubscriber } from "./subscribers.ts";
import type { Vault } from "./vault.ts";

const SEQ_BITS = 43;
const INDS = 32;
/** Bounds how long one commit holds the event loop. */
const SPENDS_PER_COMMIT = 2048;
/** Peers choose their own names, so only this many are remembered. */
const MAX_NODES = 4096;

interface Spend {
  imsi: string;
  count: number;
  usimSeq: number | undefined;
  range?: SeqRange;
  resolve(range: SeqRange | undefined): void;
  reject(error: unknown): void;
}

/** Hands out the two halves of an SQN (TS 33.102 annex C). */
export class Sequencer {
  readonly #driver: Driver;
  readonly #vault: Vault;
  readonly #inds = new Map<string, number>();
  /** The calls whose transaction has not begun. */
  #waiting: Spend[] | undefined;

  constructor(driver: Driver, vault: Vault) {
    this.#driver = driver;
    this.#vault = vault;
  }

  spendSeq(imsi: string, count: number, usimSeq?: number): Promise<SeqRange | undefined> {
    return new Promise((resolve, reject) => {
      if (count < 1 || !isUnsigned(count, SEQ_BITS) || !isUnsigned(usimSeq ?? 0, SEQ_BITS)) {
        throw new MusterError("invalid-argument", "count (from 1) and usimSeq must be whole numbers of 43 bits");
      }
      const spend = { imsi, count, usimSeq, resolve, reject };
      if (this.#waiting && this.#waiting.length < SPENDS_PER_COMMIT) this.#waiting.push(spend);
      else void this.#commit([spend]);
    });
  }

  async indOf(originHost: string): Promise<number> {
    const host = originHost.toLowerCase();
    const known = this.#inds.get(host);
    if (known !== undefined) return known;
    const ind = await this.#driver.write(async (tx): Promise<number> => {
      const row = await tx.get<[number]>("SELECT ind FROM serving_nodes WHERE origin_host = ?", [host]);
      if (row) return row[0];
      const [nodes] = (await tx.get<[number]>("SELECT count(*) FROM serving_nodes")) as [number];
      if (nodes >= MAX_NODES) return createHash("sha256").update(host).digest().readUInt8(0) % INDS;
      await tx.run("INSERT INTO serving_nodes VALUES (?, ?)", [host, nodes % INDS]);
      return nodes % INDS;
    });
    if (this.#inds.size >= MAX_NODES) this.#inds.clear();
    this.#inds.set(host, ind);
    return ind;
  }

  async #commit(spends: Spend[]): Promise<void> {
    this.#waiting = spends;
    const shut = (): void => {
      if (this.#waiting === spends) this.#waiting = undefined;
    };
    try {
      await this.#driver.write(async (tx): Promise<void> => {
        shut();
        // One order for every process, or two of them would deadlock. The sort keeps one subscriber's calls in order.
        spends.sort((a, b) => (a.imsi < b.imsi ? -1 : Number(a.imsi > b.imsi)));
        for (const batch of batches(spends)) await this.#spend(tx, batch);
      }, "rows");
      for (const spend of spends) spend.resolve(spend.range);
    } catch (error) {
      shut();
      for (const spend of spends) spend.reject(error);
    }
  }

  async #spend(tx: Transaction, spends: Spend[]): Promise<void> {
    const found = await tx.all<SubscriberRow>(
      `${SELECT_SUBSCRIBERS} WHERE imsi IN (${repeat("?", spends.length)}) AND enabled = 1 ${this.#driver.lockRows}`,
      spends.map(({ imsi }) => imsi),
    );
    const rows = new Map(found.map((row) => [row[0], row]));
    for (const spend of spends) {
      const row = rows.get(spend.imsi);
      try {
        spend.range = row && this.#advance(row, spend);
      } catch (error) {
        // One subscriber's trouble does not fail the others in the commit.
        spend.reject(error);
      }
    }
    for (const batch of batches(found)) {
      const params: (string | number)[] = [];
      for (const row of batch) params.push(row[0], row[3]);
      await tx.run(
        `UPDATE subscribers SET sqn = v.column2
         FROM (VALUES ${repeat("(?, CAST(? AS BIGINT))", batch.length)}) AS v WHERE imsi = v.column1`,
        params,
      );
    }
  }

  #advance(row: SubscriberRow, { imsi, count, usimSeq }: Spend): SeqRange {
    const subscriber = toSubscriber(this.#vault, row);
    const own = seqOf(subscriber.sqn);
    const seq = (usimSeq !== undefined && (usimSeq > own || own - usimSeq >= DELTA) ? usimSeq : own) + 1;
    const last = seq + count - 1;
    if (!isUnsigned(last, SEQ_BITS)) throw new MusterError("limit-exceeded", `${imsi} has no sequence numbers left`);
    // The caller may pair the SEQ with any IND.
    subscriber.sqn = sqnOf(last, INDS - 1);
    row[3] = subscriber.sqn;
    return { subscriber, seq };
  }
}
