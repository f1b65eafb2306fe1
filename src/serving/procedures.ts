import type { LinkAddress } from "../wire/link.ts";
import type { Procedure } from "./procedure.ts";

export const DEFAULT_MAX_HALF_OPEN = 100_000;

/** The attaches in progress, one an address. When it is full, the oldest gives way. */
export class ProcedureTable {
  readonly #procedures = new Map<LinkAddress, Procedure>();
  /** Kept, because a new iterator would walk over every entry deleted since the map last shrank. */
  #oldest: Iterator<LinkAddress> | undefined;
  readonly #limit: number;

  readonly #counters: { evicted: number };

  constructor(counters: { evicted: number }, limit: number = DEFAULT_MAX_HALF_OPEN) {
    this.#counters = counters;
    this.#limit = limit;
  }

  get size(): number {
    return this.#procedures.size;
  }

  at(address: LinkAddress): Procedure | undefined {
    return this.#procedures.get(address);
  }

  add(address: LinkAddress, procedure: Procedure): void {
    this.end(address);
    if (this.#procedures.size < this.#limit) this.#oldest = undefined;
    else {
      this.#oldest ??= this.#procedures.keys();
      this.end(this.#oldest.next().value);
      this.#counters.evicted++;
    }
    this.#procedures.set(address, procedure);
  }

  end(address: LinkAddress): void {
    this.#procedures.get(address)?.end();
    this.#procedures.delete(address);
  }

  clear(): void {
    for (const address of this.#procedures.keys()) this.end(address);
  }
}
