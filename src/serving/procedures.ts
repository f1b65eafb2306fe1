import type { LinkAddress } from "../wire/link.ts";
import type { Procedure } from "./procedure.ts";

export const DEFAULT_MAX_HALF_OPEN = 100_000;

/** The attaches in progress, one an address. When it is full, the oldest gives way. */
export class ProcedureTable {
  /**
   * Each in a cell that is emptied at its end. A Map that changes this fast leaves copies of its table in V8's old
   * generation, and whatever they point at would outlive every quick collection.
   */
  readonly #procedures = new Map<LinkAddress, { procedure: Procedure | undefined }>();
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
    return this.#procedures.get(address)?.procedure;
  }

  add(address: LinkAddress, procedure: Procedure): void {
    this.end(address);
    if (this.#procedures.size < this.#limit) this.#oldest = undefined;
    else {
      this.#oldest ??= this.#procedures.keys();
      this.end(this.#oldest.next().value);
      this.#counters.evicted++;
    }
    this.#procedures.set(address, { procedure });
  }

  end(address: LinkAddress): void {
    const cell = this.#procedures.get(address);
    if (!cell) return;
    cell.procedure?.end();
    cell.procedure = undefined;
    this.#procedures.delete(address);
  }

  clear(): void {
    for (const address of this.#procedures.keys()) this.end(address);
  }
}
