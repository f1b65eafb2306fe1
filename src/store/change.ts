import { setImmediate as nextTurn } from "node:timers/promises";
import { extended } from "../core/extended.ts";
import type { Vault } from "./keys/vault.ts";
import type { Driver, Transaction } from "./sql/driver.ts";

/** A write, with what most writes need beside their statements. */
export interface Change extends Transaction {
  /** Milliseconds since 1970, whole. */
  now: number;
  vault: Vault;
}

export type Write = <T>(work: (tx: Change) => Promise<T>) => Promise<T>;

export function writer(driver: Driver, vault: Vault, now: () => number): Write {
  return (work) => driver.write((tx) => work(extended(tx, { vault, now: Math.floor(now()) })));
}

/** Tells every process that what it has cached of subscribers and groups may be out of date. */
export function countChange(tx: Transaction): Promise<void> {
  return tx.run(
    "INSERT INTO home_state (id, changes) VALUES (1, 1) ON CONFLICT (id) DO UPDATE SET changes = home_state.changes + 1",
  );
}

/** Reads what `countChange` counts. The calls of one turn of the event loop share a query, which begins after them all. */
export function changeCounter(driver: Driver): () => Promise<number> {
  let next: Promise<number> | undefined;
  async function read(): Promise<number> {
    await nextTurn();
    next = undefined;
    return (await driver.get<[number]>("SELECT changes FROM home_state"))?.[0] ?? 0;
  }
  return (): Promise<number> => (next ??= read());
}
