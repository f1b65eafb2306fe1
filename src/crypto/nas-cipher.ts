import { type Cipher, createCipheriv } from "node:crypto";
import { requireInteger, requireLength } from "./bytes.ts";
import { countAes } from "./operations.ts";

const ZERO = Buffer.alloc(16);
const [K1, K2, CHAIN] = [0, 16, 32];

/** `length` bytes that begin COUNT ‖ BEARER ‖ DIRECTION and go on with zeros. */
function startBlock(count: number, bearer: number, direction: number, length: number): Buffer {
  requireInteger("COUNT", count, 0xffffffff);
  requireInteger("BEARER", bearer, 31);
  requireInteger("DIRECTION", direction, 1);
  const block = Buffer.allocUnsafe(length);
  for (let i = 0; i < length; i++) block[i] = 0;
  block.writeUInt32BE(count);
  block[4] = (bearer << 3) | (direction << 2);
  return block;
}

function requireBits(data: Buffer, bits: number): void {
  requireInteger("LENGTH", bits, data.length * 8);
  requireLength("The message", data, Math.ceil(bits / 8));
}

/** Zeros what follows the first `bits` bits in their last octet. */
function clearSpareBits(data: Buffer, bits: number): void {
  if (bits % 8) data[bits >>> 3] = (data[bits >>> 3] ?? 0) & (0xff00 >> (bits % 8));
}

/** Doubling in GF(2^128), in place and with no branch on the key. */
function double(block: Buffer): Buffer {
  const reduction = -((block[0] ?? 0) >> 7) & 0x87;
  for (let i = 0; i < 15; i++) block[i] = ((block[i] ?? 0) << 1) | ((block[i + 1] ?? 0) >> 7);
  block[15] = ((block[15] ?? 0) << 1) ^ reduction;
  return block;
}

function mixIn(data: Buffer, offset: number, blocks: Buffer, from: number): void {
  for (let i = 0; i < 16; i++) data[offset + i] = (data[offset + i] ?? 0) ^ (blocks[from + i] ?? 0);
}

/** 128-EEA2 (TS 33.401, annex B.1.3): AES-CTR, which is its own inverse. DIRECTION is 0 for uplink. */
export function eea2(
  key: Buffer,
  count: number,
  bearer: number,
  direction: number,
  data: Buffer,
  bits: number = data.length * 8,
): Buffer {
  requireLength("A ciphering key", key, 16);
  requireBits(data, bits);
  countAes(data.length);
  const out = createCipheriv("aes-128-ctr", key, startBlock(count, bearer, direction, 16)).update(data);
  clearSpareBits(out, bits);
  return out;
}

/** The first `length` bytes (whole blocks, 256 at most) of the EEA2 key stream of each message, from one call to AES. */
export function eea2Streams(
  key: Buffer,
  bearer: number,
  messages: readonly { count: number; direction: number }[],
  length: number,
): Buffer {
  const counters = Buffer.allocUnsafe(messages.length * length).fill(0);
  let at = 0;
  for (const { count, direction } of messages) {
    for (let block = 0; block < length / 16; block++, at += 16) {
      counters.writeUInt32BE(count, at);
      counters[at + 4] = (bearer << 3) | (direction << 2);
      counters[at + 15] = block;
    }
  }
  countAes(counters.length);
  return createCipheriv("aes-128-ecb", key, null).update(counters);
}

/** 128-EIA2 (annex B.2.3): the first 32 bits of AES-CMAC, which node:crypto lacks, from one CBC context. */
export class Eia2 {
  readonly #cbc: Cipher;
  /** CMAC's K1 and K2, and the block that CBC chains from. */
  readonly #blocks = Buffer.allocUnsafe(48);

  constructor(key: Buffer) {
    requireLength("An integrity key", key, 16);
    this.#cbc = createCipheriv("aes-128-cbc", key, ZERO);
    countAes(ZERO.length);
    const l = this.#cbc.update(ZERO);
    this.#blocks.set(l, CHAIN);
    this.#blocks.set(double(l), K1);
    this.#blocks.set(double(l), K2);
  }

  mac(count: number, bearer: number, direction: number, message: Buffer, bits: number = message.length * 8): Buffer {
    requireBits(message, bits);
    const blocks = this.#blocks;
    const total = 64 + bits;
    const m = startBlock(count, bearer, direction, Math.ceil(total / 128) * 16);
    m.set(message, 8);
    const padded = total % 128 !== 0;
    if (padded) {
      clearSpareBits(m, total);
      m[total >>> 3] = (m[total >>> 3] ?? 0) | (0x80 >> (total % 8));
    }
    // Adding the last output to the first block cancels the chaining from it.
    mixIn(m, 0, blocks, CHAIN);
    mixIn(m, m.length - 16, blocks, padded ? K2 : K1);
    countAes(m.length);
    const out = this.#cbc.update(m);
    for (let i = 0; i < 16; i++) blocks[CHAIN + i] = out[m.length - 16 + i] ?? 0;
    return out.subarray(-16, -12);
  }
}
