import { akaFunctions, type SubscriberKey } from "./algorithm.ts";
import { equal, requireInteger, requireLength, xor } from "./bytes.ts";
import { IND_SLOTS, indOf, makeAuts, seqOf, sqnOf } from "./vector.ts";

/** SEQ_MS by IND. It may be short: a missing entry is 0. */
export type SqnArray = number[];

export type UsimAnswer =
  | { result: "ok"; res: Buffer; ck: Buffer; ik: Buffer }
  | { result: "mac-failure" }
  | { result: "sync-failure"; auts: Buffer };

/** Δ of TS 33.102, annex C.2.1: the largest jump in SEQ, which keeps the counter from being run to its end. */
export const DELTA = 2 ** 28;

/** The array of a USIM that has seen every SQN up to and including `sqn`. */
export function sqnArrayAt(sqn: number): SqnArray {
  requireInteger("SQN", sqn, 2 ** 48 - 1);
  const seq = seqOf(sqn);
  if (seq === 0) return [];
  return Array.from({ length: IND_SLOTS }, (_, ind) => (ind <= indOf(sqn) ? seq : seq - 1));
}

/** SQN_MS: the highest SQN accepted anywhere in the array. */
function highestSqn(array: SqnArray): number {
  return array.reduce((highest, seq, ind) => (seq > 0 ? Math.max(highest, sqnOf(seq, ind)) : highest), 0);
}

/** A software USIM (TS 33.102, clause 6.3.3 and annex C). It updates the array given, which its owner keeps. */
export class Usim {
  readonly #key: SubscriberKey;
  readonly #seqMs: SqnArray;

  constructor(key: SubscriberKey, sqnArray: SqnArray) {
    this.#key = key;
    this.#seqMs = sqnArray;
  }

  authenticate(rand: Buffer, autn: Buffer): UsimAnswer {
    requireLength("AUTN", autn, 16);
    const aka = akaFunctions(this.#key);
    const { res, ck, ik, ak } = aka.f2345(rand);
    const sqnBytes = xor(autn.subarray(0, 6), ak);
    if (!equal(autn.subarray(8), aka.f1(rand, sqnBytes, autn.subarray(6, 8)))) return { result: "mac-failure" };

    const sqn = sqnBytes.readUIntBE(0, 6);
    const seq = seqOf(sqn);
    const ind = indOf(sqn);
    const sqnMs = highestSqn(this.#seqMs);
    if (seq <= (this.#seqMs[ind] ?? 0) || seq - seqOf(sqnMs) > DELTA) {
      return { result: "sync-failure", auts: makeAuts(this.#key, rand, sqnMs) };
    }
    // JSON would turn a hole into null.
    while (this.#seqMs.length < ind) this.#seqMs.push(0);
    this.#seqMs[ind] = seq;
    return { result: "ok", res, ck, ik };
  }
}
