import { MusterError } from "../core/errors.ts";
import { DELTA } from "../crypto/usim.ts";
import { IND_SLOTS, seqOf, sqnOf } from "../crypto/vector.ts";
import type { SqnKeeper } from "./accounts.ts";
import type { Driver, Transaction } from "./sql.ts";
import type { SeqRange, SeqRequest } from "./store.ts";
import { isUnsigned } from "./subscribers.ts";

const SEQ_BITS = 43;
/** Bounds how long one commit holds the event loop. */
const SPENDS_PER_COMMIT = 2048;

interface Spend extends SeqRequest {
  use(range: SeqRange): unknown;
  resolve(result: unknown): void;
  reject(error: unknown): void;
  range: SeqRange | Error | undefined;
  result: unknown;
}

/** Hands out SEQs (TS 33.102 annex C). */
export class Sequencer {
  readonly #driver: Driver;
  readonly #keeper: SqnKeeper;
  /** The calls whose transaction has not begun. */
  #waiting: Spend[] | undefined;

  constructor(driver: Driver, keeper: SqnKeeper) {
    this.#driver = driver;
    this.#keeper = keeper;
  }

  spendSeq<T>({ imsi, count, usimSeq }: SeqRequest, use: (range: SeqRange) => T): Promise<T | undefined> {
    return new Promise<unknown>((resolve, reject) => {
      if (count < 1 || !isUnsigned(count, SEQ_BITS) || !isUnsigned(usimSeq ?? 0, SEQ_BITS)) {
        throw new MusterError("invalid-argument", "count (from 1) and usimSeq must be whole numbers of 43 bits");
      }
      const spend = { imsi, count, usimSeq, use, resolve, reject, range: undefined, result: undefined };
      if (this.#waiting && this.#waiting.length < SPENDS_PER_COMMIT) this.#waiting.push(spend);
      else void this.#commit([spend]);
    }) as Promise<T | undefined>;
  }

  async #commit(spends: Spend[]): Promise<void> {
    this.#waiting = spends;
    const shut = (): void => {
      if (this.#waiting === spends) this.#waiting = undefined;
    };
    try {
      const committed = await this.#driver.write(
        (tx): ReturnType<SqnKeeper["save"]> => {
          shut();
          return this.#spend(tx, spends);
        },
        "rows",
        (): void => spends.forEach(useRange),
      );
      committed?.();
      for (const spend of spends) spend.resolve(spend.result);
    } catch (error) {
      shut();
      for (const spend of spends) spend.reject(error);
    }
  }

  async #spend(tx: Transaction, spends: Spend[]): ReturnType<SqnKeeper["save"]> {
    const accounts = await this.#keeper.open(
      tx,
      spends.map(({ imsi }) => imsi),
    );
    const sqns = new Map<string, number>();
    const lowered: string[] = [];
    for (const spend of spends) {
      const { imsi, count, usimSeq } = spend;
      const account = accounts.get(imsi);
      if (!account || account instanceof Error) {
        spend.range = account;
        continue;
      }
      const own = seqOf(sqns.get(imsi) ?? account.sqn);
      const seq = (usimSeq !== undefined && (usimSeq > own || own - usimSeq >= DELTA) ? usimSeq : own) + 1;
      const last = seq + count - 1;
      if (!isUnsigned(last, SEQ_BITS)) {
        spend.range = new MusterError("limit-exceeded", `${imsi} has no sequence numbers left`);
        continue;
      }
      if (seq <= own) lowered.push(imsi);
      // The caller may pair the SEQ with any IND.
      sqns.set(imsi, sqnOf(last, IND_SLOTS - 1));
      spend.range = { key: account.key, amf: account.amf, policy: account.policy, seq };
    }
    return sqns.size > 0 ? this.#keeper.save(tx, sqns, lowered) : undefined;
  }
}

/** One subscriber's trouble does not fail the others in the commit. */
function useRange(spend: Spend): void {
  try {
    if (spend.range instanceof Error) spend.reject(spend.range);
    else spend.result = spend.range && spend.use(spend.range);
  } catch (error) {
    spend.reject(error);
  }
}
