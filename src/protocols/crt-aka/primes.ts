import { prf } from "../../crypto/hash.ts";
import type { GroupIo } from "../protocol.ts";
import { toBigInt, toBytes } from "./crt.ts";

// PN is k · 2^65 + 1, where k is a one bit, the 32 bits of the slot, and 30 bits that make the whole prime. No two
// slots can share a prime, and by Proth's theorem one exponentiation proves that a number of this form is one.

export const PRIME_BYTES = 16;
const SHIFT = 65n;
const FREE_BITS = 30n;
const PER_RECORD = 1000;

const SMALL_PRIMES: bigint[] = [];
for (let odd = 3n; odd < 400n; odd += 2n) if (SMALL_PRIMES.every((small) => odd % small !== 0n)) SMALL_PRIMES.push(odd);

const prefixOf = (slot: number): bigint => (1n << 32n) | BigInt(slot);

/** Whether 3^((n − 1) / 2) is −1, which holds for no composite and for every prime that is 2 modulo 3. */
function passesProth(n: bigint): boolean {
  let power = 1n;
  for (const bit of (n >> 1n).toString(2)) power = (bit === "1" ? 3n * power * power : power * power) % n;
  return power === n - 1n;
}

export function makePrime(secret: Buffer, slot: number): Buffer {
  // The search starts in the lower half of the free bits, so it does not run into the slot.
  const start = (prefixOf(slot) << FREE_BITS) | BigInt(prf(secret, "crt-aka PN", slot).readUInt32BE(0) >>> 3);
  for (let n = ((start + 2n - (start % 3n)) << SHIFT) | 1n; ; n += 3n << SHIFT) {
    if (SMALL_PRIMES.every((small) => n % small !== 0n) && passesProth(n)) return toBytes(n, PRIME_BYTES);
  }
}

/** What a leader checks, since one modulus that shares a factor with another would spoil everyone's answer. */
export function isPrimeOf(slot: number, pn: Buffer): boolean {
  const n = toBigInt(pn);
  return n >> (SHIFT + FREE_BITS) === prefixOf(slot) && BigInt.asUintN(Number(SHIFT), n) === 1n && passesProth(n);
}

async function loadPrimes(io: GroupIo<unknown>, key: string, first: number): Promise<Buffer> {
  const end = Math.min(first + PER_RECORD, io.group.slots);
  const known = (await io.record<Buffer>(key)) ?? Buffer.alloc(0);
  const parts = [known];
  for (let slot = first + known.length / PRIME_BYTES; slot < end; slot++) parts.push(makePrime(io.group.secret, slot));
  if (parts.length === 1) return known;
  const primes = Buffer.concat(parts);
  await io.updateRecord<Buffer>(key, (old) => (old && old.length > primes.length ? old : primes));
  return primes;
}

/** Each prime is searched for once, and then kept in the store. */
export async function primeOf(io: GroupIo<unknown>, slot: number): Promise<Buffer> {
  const index = slot % PER_RECORD;
  const key = `primes/${slot - index}`;
  const primes = await io.memo(key, () => loadPrimes(io, key, slot - index));
  // A disabled subscriber takes a slot without a change of the group's version, which is what renews the memo.
  if (index * PRIME_BYTES >= primes.length) return makePrime(io.group.secret, slot);
  return primes.subarray(index * PRIME_BYTES, (index + 1) * PRIME_BYTES);
}
