import { createCipheriv } from "node:crypto";
import { requireInteger, requireLength } from "./bytes.ts";

const ZERO = Buffer.alloc(16);

/** `length` bytes that begin COUNT ‖ BEARER ‖ DIRECTION and go on with zeros. */
function startBlock(count: number, bearer: number, direction: number, length: number): Buffer {
  requireInteger("COUNT", count, 0xffffffff);
  requireInteger("BEARER", bearer, 31);
  requireInteger("DIRECTION", direction, 1);
  const block = Buffer.allocUnsafe(length).fill(0);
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
function double(block: Buffer): void {
  const reduction = -((block[0] ?? 0) >> 7) & 0x87;
  for (let i = 0; i < 15; i++) block[i] = ((block[i] ?? 0) << 1) | ((block[i + 1] ?? 0) >> 7);
  block[15] = ((block[15] ?? 0) << 1) ^ reduction;
}

function mixIn(data: Buffer, offset: number, block: Buffer): void {
  for (let i = 0; i < 16; i++) data[offset + i] = (data[offset + i] ?? 0) ^ (block[i] ?? 0);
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
  const out = createCipheriv("aes-128-ctr", key, startBlock(count, bearer, direction, 16)).update(data);
  clearSpareBits(out, bits);
  return out;
}

/** 128-EIA2 (annex B.2.3): the first 32 bits of AES-CMAC, which node:crypto lacks, from one CBC context. */
export function eia2(
  key: Buffer,
  count: number,
  bearer: number,
  direction: number,
  message: Buffer,
  bits: number = message.length * 8,
): Buffer {
  requireLength("An integrity key", key, 16);
  requireBits(message, bits);
  const total = 64 + bits;
  const m = startBlock(count, bearer, direction, Math.ceil(total / 128) * 16);
  m.set(message, 8);

  const cbc = createCipheriv("aes-128-cbc", key, ZERO);
  const subkey = cbc.update(ZERO);
  const padded = total % 128 !== 0;
  if (padded) {
    clearSpareBits(m, total);
    m[total >>> 3] = (m[total >>> 3] ?? 0) | (0x80 >> (total % 8));
  }
  // CBC now chains from L = AES(0). Adding L to the first block cancels that.
  mixIn(m, 0, subkey);
  double(subkey);
  if (padded) double(subkey);
  mixIn(m, m.length - 16, subkey);
  return cbc.update(m).subarray(-16, -12);
}
