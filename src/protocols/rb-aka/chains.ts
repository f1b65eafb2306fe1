import { prf128, sha256, sha256Chain } from "../../crypto/hash.ts";
import type { Range, Tokens } from "./messages.ts";

/** The tokens for slots `first` to `last` of one zone: the forward chain at `first`, the backward one at `last`. */
export interface Span extends Tokens {
  first: number;
  last: number;
}

/** What the seeds of a grant depend on, apart from the zone. */
export interface SeedInput {
  root: Buffer;
  imsi: string;
  snId: Buffer;
  gXY: Buffer;
}

const STEP = Buffer.from("rb-aka chain");

/** h^n. */
export const iterate = (value: Buffer, n: number): Buffer => sha256Chain(STEP, value, n);

export const slotAt = (ms: number, slotSeconds: number): number => Math.floor(ms / 1000 / slotSeconds);

/** Seed_a and Seed_b, which open the whole zone. */
export function seedsOf({ root, imsi, snId, gXY }: SeedInput, zone: number, z: number): Span {
  const seed = (chain: string): Buffer => prf128(root, `rb-aka Seed_${chain}`, imsi, snId, zone, gXY);
  return { first: zone * z, last: (zone + 1) * z - 1, a: seed("a"), b: seed("b") };
}

/** The same chains, stepped inwards so that they open no slot outside `first` to `last`. */
export function narrow(span: Span, first: number, last: number): Span {
  const [from, to] = [Math.max(first, span.first), Math.min(last, span.last)];
  return { first: from, last: to, a: iterate(span.a, from - span.first), b: iterate(span.b, span.last - to) };
}

/** The one or two zones that a range touches. */
export function zonesOf({ z, first, last }: Range): number[] {
  const zone = Math.floor(first / z);
  return last < (zone + 1) * z ? [zone] : [zone, zone + 1];
}

/** AK for one slot (step 6, as section 3.2 gives it). Undefined where the tokens do not reach. */
export function akOf(spans: readonly Span[], slot: number): Buffer | undefined {
  const span = spans.find(({ first, last }) => first <= slot && slot <= last);
  if (!span) return undefined;
  const { a, b } = narrow(span, slot, slot);
  return sha256(a, b);
}

/** Forgets every slot before this one. */
export function eraseBefore(spans: readonly Span[], slot: number): Span[] {
  return spans.filter(({ last }) => last >= slot).map((span) => narrow(span, slot, span.last));
}
