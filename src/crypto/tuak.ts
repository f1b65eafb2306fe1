import { createHash } from "node:crypto";
import { keccakP } from "@noble/hashes/sha3.js";
import { MusterError } from "../core/errors.ts";
import { requireLength } from "./bytes.ts";

/** What the card's issuer chose. EPS needs the default lengths of MAC, CK and IK. */
export interface TuakOptions {
  /** 64 (the default), 128 or 256. */
  macBits?: number | undefined;
  /** 32, 64 (the default), 128 or 256. */
  resBits?: number | undefined;
  /** 128 (the default) or 256. */
  ckBits?: number | undefined;
  ikBits?: number | undefined;
  /** Of the Keccak permutation; 1 by default. */
  iterations?: number | undefined;
}

const ALGONAME = Buffer.from("TUAK1.0");
/** TS 35.231, clause 6: how INSTANCE names the length of MAC or RES. */
const LENGTH_CODES: Record<number, number> = { 32: 0x00, 64: 0x08, 128: 0x10, 256: 0x20 };
const NONE: Buffer = Buffer.alloc(0);

/** The specification numbers bits so that every value goes in, and comes out, last octet first. */
const reversed = (value: Buffer): Buffer => Buffer.from(value).reverse();

function core(k: Buffer, topc: Buffer, instance: number, iterations: number, rand = NONE, amfSqn = NONE): Buffer {
  const state = Buffer.alloc(200);
  state.set(reversed(topc), 0);
  state[32] = instance | (k.length === 32 ? 1 : 0);
  state.set(reversed(ALGONAME), 33);
  state.set(reversed(rand), 40);
  state.set(amfSqn, 56);
  state.set(reversed(k), 64);
  // TUAK pads as SHAKE256 does, so one iteration is SHAKE256.
  if (iterations === 1) return createHash("shake256", { outputLength: 102 }).update(state.subarray(0, 96)).digest();
  state[96] = 0x1f;
  state[135] = 0x80;
  const lanes = new Uint32Array(state.buffer, state.byteOffset, 50);
  for (let done = 0; done < iterations; done++) keccakP(lanes);
  return state;
}

function requireOneOf(name: string, value: number, allowed: number[]): void {
  if (!allowed.includes(value)) throw new MusterError("invalid-argument", `${name} must be ${allowed.join(" or ")}`);
}

function check(k: Buffer, name: string, operatorKey: Buffer, iterations: number): void {
  requireOneOf("the length of K in bytes", k.length, [16, 32]);
  requireLength(name, operatorKey, 32);
  if (!Number.isInteger(iterations) || iterations < 1 || iterations > 255) {
    throw new MusterError("invalid-argument", "TUAK takes 1 to 255 iterations");
  }
}

export function deriveTopc(k: Buffer, top: Buffer, iterations = 1): Buffer {
  check(k, "TOP", top, iterations);
  return reversed(core(k, top, 0, iterations).subarray(0, 32));
}

/** TS 35.231, with the methods of `Milenage`. */
export class Tuak {
  readonly #k: Buffer;
  readonly #topc: Buffer;
  readonly #options: Record<keyof TuakOptions, number>;

  constructor(k: Buffer, topc: Buffer, options: TuakOptions = {}) {
    const { macBits = 64, resBits = 64, ckBits = 128, ikBits = 128, iterations = 1 } = options;
    check(k, "TOPc", topc, iterations);
    requireOneOf("macBits", macBits, [64, 128, 256]);
    requireOneOf("resBits", resBits, [32, 64, 128, 256]);
    requireOneOf("ckBits", ckBits, [128, 256]);
    requireOneOf("ikBits", ikBits, [128, 256]);
    this.#k = k;
    this.#topc = topc;
    this.#options = { macBits, resBits, ckBits, ikBits, iterations };
  }

  f1(rand: Buffer, sqn: Buffer, amf: Buffer): Buffer {
    return this.#mac(0x00, rand, sqn, amf);
  }

  f1Star(rand: Buffer, sqn: Buffer, amf: Buffer): Buffer {
    return this.#mac(0x80, rand, sqn, amf);
  }

  f2345(rand: Buffer): { res: Buffer; ck: Buffer; ik: Buffer; ak: Buffer } {
    const { resBits, ckBits, ikBits } = this.#options;
    const out = this.#run(
      0x40 | (LENGTH_CODES[resBits] ?? 0) | (ckBits === 256 ? 4 : 0) | (ikBits === 256 ? 2 : 0),
      rand,
    );
    const part = (at: number, bits: number): Buffer => reversed(out.subarray(at, at + bits / 8));
    return { res: part(0, resBits), ck: part(32, ckBits), ik: part(64, ikBits), ak: part(96, 48) };
  }

  f5Star(rand: Buffer): Buffer {
    return reversed(this.#run(0xc0, rand).subarray(96, 102));
  }

  all(rand: Buffer, sqn: Buffer, amf: Buffer): { macA: Buffer; res: Buffer; ck: Buffer; ik: Buffer; ak: Buffer } {
    return { macA: this.f1(rand, sqn, amf), ...this.f2345(rand) };
  }

  #mac(instance: number, rand: Buffer, sqn: Buffer, amf: Buffer): Buffer {
    requireLength("SQN", sqn, 6);
    requireLength("AMF", amf, 2);
    const { macBits } = this.#options;
    const out = this.#run(instance | (LENGTH_CODES[macBits] ?? 0), rand, Buffer.concat([sqn, amf]).reverse());
    return reversed(out.subarray(0, macBits / 8));
  }

  #run(instance: number, rand: Buffer, amfSqn?: Buffer): Buffer {
    requireLength("RAND", rand, 16);
    return core(this.#k, this.#topc, instance, this.#options.iterations, rand, amfSqn);
  }
}
