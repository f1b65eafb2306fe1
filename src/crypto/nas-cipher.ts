import { type Cipher, createCipheriv } from "node:crypto";
import { requireInteger, requireLength, wordAt } from "./bytes.ts";
import { countAes } from "./operations.ts";

const ZERO = Buffer.alloc(16);

/** Messages this short are laid out in one buffer, which has a view for each number of blocks. */
const SCRATCH_BLOCKS = 16;
const scratch = Buffer.alloc(16 * SCRATCH_BLOCKS);
const views = Array.from({ length: SCRATCH_BLOCKS + 1 }, (_, blocks) => scratch.subarray(0, 16 * blocks));

/** Blocks that begin COUNT ‖ BEARER ‖ DIRECTION and go on with zeros. They are good until the next call. */
function startBlocks(count: number, bearer: number, direction: number, blocks: number): Buffer {
  requireInteger("COUNT", count, 0xffffffff);
  requireInteger("BEARER", bearer, 31);
  requireInteger("DIRECTION", direction, 1);
  const data = views[blocks] ?? Buffer.allocUnsafe(16 * blocks);
  for (let i = 0; i < data.length; i++) data[i] = 0;
  mixIn(data, 0, count);
  data[4] = (bearer << 3) | (direction << 2);
  return data;
}

function mixIn(data: Buffer, at: number, word: number): void {
  for (let i = 0; i < 4; i++) data[at + i] = (data[at + i] as number) ^ (word >> (24 - 8 * i));
}

/** A block as four words, which unlike a Buffer keep no pool's slab alive. */
type Block = [number, number, number, number];

/** Doubling in GF(2^128), with no branch on the key. */
function double(block: Block): Block {
  const [a, b, c, d] = block;
  return [(a << 1) | (b >>> 31), (b << 1) | (c >>> 31), (c << 1) | (d >>> 31), (d << 1) ^ ((a >> 31) & 0x87)];
}

function requireBits(data: Buffer, bits: number): void {
  requireInteger("LENGTH", bits, data.length * 8);
  requireLength("The message", data, Math.ceil(bits / 8));
}

/** Zeros what follows the first `bits` bits in their last octet. */
function clearSpareBits(data: Buffer, bits: number): void {
  if (bits % 8) data[bits >>> 3] = (data[bits >>> 3] ?? 0) & (0xff00 >> (bits % 8));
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
  const out = createCipheriv("aes-128-ctr", key, startBlocks(count, bearer, direction, 1)).update(data);
  clearSpareBits(out, bits);
  return out;
}

/** Gives, for a key, the first `length` bytes (whole blocks, 256 at most) of each message's EEA2 key stream at once. */
export function eea2Streams(
  bearer: number,
  messages: readonly { count: number; direction: number }[],
  length: number,
): (key: Buffer) => Buffer {
  const counters = Buffer.alloc(messages.length * length);
  let at = 0;
  for (const { count, direction } of messages) {
    for (let block = 0; block < length / 16; block++, at += 16) {
      counters.set(startBlocks(count, bearer, direction, 1), at);
      counters[at + 15] = block;
    }
  }
  return (key): Buffer => {
    countAes(counters.length);
    return createCipheriv("aes-128-ecb", key, null).update(counters);
  };
}

/** 128-EIA2 (annex B.2.3): the first 32 bits of AES-CMAC, which node:crypto lacks, from one CBC context. */
export class Eia2 {
  readonly #cbc: Cipher;
  /** CMAC's K1, whose double is K2. */
  readonly #k1: Block;
  /** The last output, which CBC chains from. */
  readonly #chain: Block = [0, 0, 0, 0];

  constructor(key: Buffer) {
    requireLength("An integrity key", key, 16);
    this.#cbc = createCipheriv("aes-128-cbc", key, ZERO);
    this.#encrypt(ZERO);
    this.#k1 = double(this.#chain);
  }

  mac(count: number, bearer: number, direction: number, message: Buffer, bits: number = message.length * 8): Buffer {
    requireBits(message, bits);
    const mac = Buffer.allocUnsafe(4);
    mac.writeInt32BE(this.word(count, bearer, direction, message, 0, bits));
    return mac;
  }

  /** The MAC, as a signed number, of what `data` has from that offset on. */
  word(
    count: number,
    bearer: number,
    direction: number,
    data: Buffer,
    from: number,
    bits: number = (data.length - from) * 8,
  ): number {
    const total = 64 + bits;
    const m = startBlocks(count, bearer, direction, Math.ceil(total / 128));
    for (let i = from; i < data.length; i++) m[8 + i - from] = data[i] as number;
    const padded = total % 128 !== 0;
    if (padded) {
      clearSpareBits(m, total);
      m[total >>> 3] = (m[total >>> 3] ?? 0) | (0x80 >> (total % 8));
    }
    const subkey = padded ? double(this.#k1) : this.#k1;
    for (let i = 0; i < 4; i++) {
      // Adding the last output to the first block cancels the chaining from it.
      mixIn(m, 4 * i, this.#chain[i] as number);
      mixIn(m, m.length - 16 + 4 * i, subkey[i] as number);
    }
    this.#encrypt(m);
    return this.#chain[0];
  }

  #encrypt(blocks: Buffer): void {
    countAes(blocks.length);
    const out = this.#cbc.update(blocks);
    for (let i = 0; i < 4; i++) this.#chain[i] = wordAt(out, out.length - 16 + 4 * i);
  }
}
