import { type Cipher, createCipheriv } from "node:crypto";
import { requireLength, xor } from "./bytes.ts";
import { countAes } from "./operations.ts";

/** TS 35.206, clause 4.1: the rotations r1 to r5 in octets, and the last octets of c1 to c5. */
const R = [8, 0, 4, 8, 12] as const;
const C = [0, 1, 2, 4, 8] as const;

/** Room for OUT1 to OUT5, so that a run allocates only its results. */
const blocks = Buffer.alloc(80);
const firstBlock = blocks.subarray(0, 16);
const firstBlocks = R.map((_, n) => blocks.subarray(0, 16 * (n + 1)));
const in1 = Buffer.alloc(16);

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

  #shared(): Cipher {
    if (latest?.owner !== this) latest = { owner: this, aes: createCipheriv("aes-128-ecb", this.#k, null) };
    return latest.aes;
  }

  /** OUT`first` ‖ … ‖ OUT`last`, from two calls to AES. */
  #out(rand: Buffer, first: number, last: number): Buffer {
    requireLength("RAND", rand, 16);
    const aes = this.#own ?? this.#shared();
    const opc = this.#opc;
    for (let i = 0; i < 16; i++) firstBlock[i] = (rand[i] ?? 0) ^ (opc[i] ?? 0);
    const temp = aes.update(firstBlock);

    let end = 0;
    for (let n = first; n <= last; n++, end += 16) {
      const input = n === 1 ? in1 : temp;
      const rotation = R[n - 1] ?? 0;
      for (let i = 0; i < 16; i++) {
        const from = (i + rotation) & 15;
        blocks[end + i] = (input[from] ?? 0) ^ (opc[from] ?? 0) ^ (n === 1 ? (temp[i] ?? 0) : 0);
      }
      blocks[end + 15] = (blocks[end + 15] ?? 0) ^ (C[n - 1] ?? 0);
    }
    countAes(firstBlock.length + end);
    const out = aes.update(firstBlocks[end / 16 - 1] as Buffer);
    for (let i = 0; i < end; i++) out[i] = (out[i] ?? 0) ^ (opc[i & 15] ?? 0);
    return out;
  }
}

function setIn1(sqn: Buffer, amf: Buffer): void {
  requireLength("SQN", sqn, 6);
  requireLength("AMF", amf, 2);
  for (let i = 0; i < 16; i++) in1[i] = ((i & 7) < 6 ? sqn[i & 7] : amf[i & 1]) ?? 0;
}
