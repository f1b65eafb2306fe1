import { type Cipher, createCipheriv } from "node:crypto";
import type { Random } from "../core/env.ts";
import { putWord, requireLength, wordAt, xor } from "./bytes.ts";
import { countAes } from "./operations.ts";

/** TS 35.206, clause 4.1: the rotations r1 to r5 in 32-bit words, and the last words of c1 to c5. */
const R = [2, 0, 1, 2, 3] as const;
const C = [0, 1, 2, 4, 8] as const;

/** Room for OUT1 to OUT5, so that a run allocates only its results. */
const blocks = Buffer.alloc(80);
const words = new DataView(blocks.buffer, blocks.byteOffset, blocks.length);
const firstBlocks = R.map((_, n) => blocks.subarray(0, 16 * (n + 1)));
const in1 = new Int32Array(4);
const opc = new Int32Array(4);
const temp = new Int32Array(4);

// One AES context serves the latest caller: consecutive calls share it, and a fleet holds no native memory.
let latest: { owner: Milenage; aes: Cipher } | undefined;

export function deriveOpc(k: Buffer, op: Buffer): Buffer {
  requireLength("K", k, 16);
  requireLength("OP", op, 16);
  return xor(createCipheriv("aes-128-ecb", k, null).update(op), op);
}

/** TS 35.206. RAND is 128 bits, SQN 48 and AMF 16. */
export class Milenage {
  readonly #k: Buffer;
  readonly #opc: Buffer;
  readonly #own: Cipher | undefined;
  /** OPc, the RAND of the next `challenge`, and its TEMP: together, so that one read from memory fetches them. */
  #ahead: Int32Array | undefined;

  /** With `keepContext`, it has an AES context of its own, which saves a few microseconds at each turn between keys. */
  constructor(k: Buffer, opc: Buffer, options?: { keepContext?: boolean }) {
    requireLength("K", k, 16);
    requireLength("OPc", opc, 16);
    this.#k = k;
    this.#opc = opc;
    this.#own = options?.keepContext ? createCipheriv("aes-128-ecb", k, null) : undefined;
  }

  /** MAC-A, 64 bits. */
  f1(rand: Buffer, sqn: Buffer, amf: Buffer): Buffer {
    setIn1(sqn, amf);
    return this.#out(rand, 1, 1).subarray(0, 8);
  }

  /** MAC-S, 64 bits. */
  f1Star(rand: Buffer, sqn: Buffer, amf: Buffer): Buffer {
    setIn1(sqn, amf);
    return this.#out(rand, 1, 1).subarray(8, 16);
  }

  f2345(rand: Buffer): { res: Buffer; ck: Buffer; ik: Buffer; ak: Buffer } {
    const out = this.#out(rand, 2, 4);
    return { res: out.subarray(8, 16), ck: out.subarray(16, 32), ik: out.subarray(32, 48), ak: out.subarray(0, 6) };
  }

  /** The AK of resynchronisation, 48 bits. */
  f5Star(rand: Buffer): Buffer {
    return this.#out(rand, 5, 5).subarray(0, 6);
  }

  /** f1 to f5 in one pass. */
  all(rand: Buffer, sqn: Buffer, amf: Buffer): { macA: Buffer; res: Buffer; ck: Buffer; ik: Buffer; ak: Buffer } {
    setIn1(sqn, amf);
    const out = this.#out(rand, 1, 4);
    return {
      macA: out.subarray(0, 8),
      res: out.subarray(24, 32),
      ck: out.subarray(32, 48),
      ik: out.subarray(48, 64),
      ak: out.subarray(16, 22),
    };
  }

  /**
   * Fills `rand` with a new RAND, and gives OUT1 ‖ … ‖ OUT4 for it. A call to AES costs far more than a block, so with
   * a context of its own each run also makes TEMP for the next, which then needs only one call.
   * @internal
   */
  challenge(random: Random, rand: Buffer, sqn: Buffer, amf: Buffer): Buffer {
    setIn1(sqn, amf);
    const aes = this.#own;
    if (!aes) {
      rand.set(random(16));
      return this.#out(rand, 1, 4);
    }
    this.#ahead ??= this.#firstAhead(aes, random(16));
    const ahead = this.#ahead;
    for (let i = 0; i < 4; i++) {
      opc[i] = ahead[i] as number;
      putWord(rand, 4 * i, ahead[4 + i] as number);
      temp[i] = ahead[8 + i] as number;
    }
    const next = random(16);
    putRand(next, 16 * putInputs(1, 4));
    const out = aes.update(blocks);
    for (let i = 0; i < 4; i++) {
      ahead[4 + i] = wordAt(next, 4 * i);
      ahead[8 + i] = wordAt(out, 64 + 4 * i);
    }
    return masked(out, 4);
  }

  #firstAhead(aes: Cipher, rand: Buffer): Int32Array {
    readWords(opc, this.#opc, 0);
    putRand(rand, 0);
    const values = [this.#opc, rand, aes.update(firstBlocks[0] as Buffer)];
    return Int32Array.from({ length: 12 }, (_, i) => wordAt(values[i >> 2] as Buffer, 4 * (i & 3)));
  }

  #shared(): Cipher {
    if (latest?.owner !== this) latest = { owner: this, aes: createCipheriv("aes-128-ecb", this.#k, null) };
    return latest.aes;
  }

  /** OUT`first` ‖ … ‖ OUT`last`, from two calls to AES. */
  #out(rand: Buffer, first: number, last: number): Buffer {
    requireLength("RAND", rand, 16);
    const aes = this.#own ?? this.#shared();
    readWords(opc, this.#opc, 0);
    putRand(rand, 0);
    readWords(temp, aes.update(firstBlocks[0] as Buffer), 0);
    const count = putInputs(first, last);
    return masked(aes.update(firstBlocks[count - 1] as Buffer), count);
  }
}

/** Adds OPc to that many blocks, which ends a run. */
function masked(out: Buffer, count: number): Buffer {
  countAes(16 * (count + 1));
  for (let i = 0; i < 4 * count; i++) putWord(out, 4 * i, wordAt(out, 4 * i) ^ (opc[i & 3] as number));
  return out;
}

function readWords(into: Int32Array, bytes: Buffer, at: number): void {
  for (let i = 0; i < 4; i++) into[i] = wordAt(bytes, at + 4 * i);
}

/** The block that encrypts to TEMP. */
function putRand(rand: Buffer, at: number): void {
  for (let i = 0; i < 4; i++) words.setInt32(at + 4 * i, wordAt(rand, 4 * i) ^ (opc[i] as number));
}

/** The blocks that encrypt to OUT`first` … OUT`last`. Returns their count. */
function putInputs(first: number, last: number): number {
  for (let n = first, at = 0; n <= last; n++) {
    for (let i = 0; i < 4; i++, at += 4) {
      const from = (i + (R[n - 1] as number)) & 3;
      const input = n === 1 ? (in1[from] as number) ^ (temp[i] as number) : (temp[from] as number);
      words.setInt32(at, input ^ (opc[from] as number) ^ (i === 3 ? (C[n - 1] as number) : 0));
    }
  }
  return last - first + 1;
}

function setIn1(sqn: Buffer, amf: Buffer): void {
  requireLength("SQN", sqn, 6);
  requireLength("AMF", amf, 2);
  in1[0] = in1[2] = wordAt(sqn, 0);
  in1[1] = in1[3] = (sqn.readUInt16BE(4) << 16) | amf.readUInt16BE(0);
}
