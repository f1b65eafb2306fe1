import type { Exchange } from "../../../wire/diameter/exchange.ts";
import { bytes, type Field, imsi, list, octets, struct, u16, u32 } from "../../../wire/fields.ts";
import type { Vocabulary } from "../../../wire/vocabulary.ts";
import type { Epoch } from "./epoch.ts";
import type { Run } from "./page.ts";

// A lease is one member's key for one network and term. Home grants them a page at a time (`grants.ts`), and the
// serving node holds and renews the pages (`leases.ts`). What a device does with its lease is each protocol's own.

export interface Granted<Term> {
  term: Term;
  version: number;
  pages: number;
  idKey: Buffer;
  runs: Run[];
  keys: Buffer;
}

export type LeaseExchange<Term> = Exchange<{ gid: number; epoch: number; page: number }, Granted<Term>>;

/** What one protocol's leases are. */
export interface Scheme<Term extends Epoch> {
  readonly Lease: LeaseExchange<Term>;
  /** The same term in another epoch, without the fields that are no part of a term. */
  termAt(like: Omit<Term, "epoch">, epoch: number): Term;
  /** Tells the terms of one epoch apart. */
  variantOf(term: Omit<Term, "epoch">): number;
}

/** Home answers for the present epoch if it does not grant the one that was asked for. */
export function leaseExchange<Term>(vocabulary: Vocabulary, term: Field<Term>): LeaseExchange<Term> {
  const runs = list(struct({ offset: u16, count: u16, imsi }));
  const granted = { term, version: u32, pages: u16, idKey: octets(16), runs, keys: bytes };
  return vocabulary.exchange(1, "Lease", "grant", { gid: u32, epoch: u32, page: u16 }, granted) as LeaseExchange<Term>;
}
