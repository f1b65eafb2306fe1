import { NumberTable } from "../../core/number-table.ts";
import type { ServingContext, ServingState } from "../protocol.ts";

/** Hashes a second that a node spends on searches, and the most that one may take. */
const SEARCH_RATE = 16_384;
const SEARCH_BURST = 32_768;
/** The node remembers at least this many identities, and at most twice as many. */
const REMEMBERED = 2 ** 18;

/** What keeps a forger from making one node compute. It is not stored, and a restart clears it. */
class Limits {
  #allowance = SEARCH_BURST;
  #filledAt = 0;
  #seen = new NumberTable(0);
  #seenBefore = new NumberTable(0);

  maySearch(members: number, now: number): boolean {
    const earned = (Math.max(0, now - this.#filledAt) / 1000) * SEARCH_RATE;
    this.#allowance = Math.min(this.#allowance + earned, SEARCH_BURST);
    this.#filledAt = now;
    if (members > this.#allowance) return false;
    this.#allowance -= members;
    return true;
  }

  /** A device sends no identity twice, so a recorded one need not cost a second X25519. */
  isNew(id: Buffer): boolean {
    const number = id.readUIntBE(0, 6) + 1;
    if (this.#seen.has(number) || this.#seenBefore.has(number)) return false;
    if (this.#seen.size >= REMEMBERED) [this.#seenBefore, this.#seen] = [this.#seen, new NumberTable(0)];
    this.#seen.add(number);
    return true;
  }
}

const nodes = new WeakMap<ServingState, Limits>();

export function limitsOf({ state }: ServingContext): Limits {
  if (!nodes.has(state)) nodes.set(state, new Limits());
  return nodes.get(state) as Limits;
}
