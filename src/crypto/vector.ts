import type { Random } from "../core/env.ts";
import { akaFunctions, type SubscriberKey } from "./algorithm.ts";
import { equal, join, requireInteger, requireLength, uintBytes, xor } from "./bytes.ts";
import { hmac } from "./hash.ts";
import { deriveKasme } from "./kdf.ts";
import { Milenage } from "./milenage.ts";
import { witness } from "./witness.ts";

/** TS 33.102, annex C: the 48 bits of SQN are SEQ ‖ IND. */
export const IND_BITS = 5;
export const IND_SLOTS = 2 ** IND_BITS;

export const sqnOf = (seq: number, ind: number): number => seq * IND_SLOTS + ind;
export const seqOf = (sqn: number): number => Math.floor(sqn / IND_SLOTS);
export const indOf = (sqn: number): number => sqn % IND_SLOTS;

/** TS 33.401, clause 6.1.1: marks a vector as one for EPS. */
export const AMF_SEPARATION_BIT = 0x8000;

/** TS 33.102, clause 6.3.3: MAC-S takes an AMF of zeros. */
const RESYNC_AMF = Buffer.alloc(2);

export interface Quintet {
  rand: Buffer;
  xres: Buffer;
  ck: Buffer;
  ik: Buffer;
  autn: Buffer;
}

export interface EpsVector {
  rand: Buffer;
  xres: Buffer;
  autn: Buffer;
  kasme: Buffer;
}

/** TS 33.102, clause 6.3.2. */
export function makeQuintet(key: SubscriberKey, rand: Buffer, sqn: number, amf: number): Quintet {
  const sqnBytes = uintBytes("SQN", sqn, 6);
  const amfBytes = uintBytes("AMF", amf, 2);
  const { macA, res, ck, ik, ak } = akaFunctions(key).all(rand, sqnBytes, amfBytes);
  return { rand, xres: res, ck, ik, autn: join(xor(sqnBytes, ak), amfBytes, macA) };
}

export function makeEpsVector(key: SubscriberKey, rand: Buffer, sqn: number, amf: number, snId: Buffer): EpsVector {
  requireInteger("AMF", amf, 0xffff);
  const { xres, ck, ik, autn } = makeQuintet(key, rand, sqn, amf | AMF_SEPARATION_BIT);
  return { rand, xres, autn, kasme: deriveKasme(ck, ik, snId, autn.subarray(0, 6)) };
}

const sqnBytes6 = Buffer.alloc(6);
const amfBytes2 = Buffer.alloc(2);
const ckIk = Buffer.alloc(32);
/** TS 33.401, annex A.2: FC ‖ SN id ‖ L0 ‖ SQN ⊕ AK ‖ L1. */
const kasmeInput = Buffer.of(0x10, 0, 0, 0, 0, 3, 0, 0, 0, 0, 0, 0, 0, 6);

/** `makeEpsVector` with a new RAND. For MILENAGE it allocates only its results, since home does little else in a storm. */
export function drawEpsVector(key: SubscriberKey, random: Random, sqn: number, amf: number, snId: Buffer): EpsVector {
  const aka = akaFunctions(key);
  // A witness keeps the values between the steps.
  if (witness || !(aka instanceof Milenage)) return makeEpsVector(key, random(16), sqn, amf, snId);
  requireInteger("SQN", sqn, 2 ** 48 - 1);
  requireInteger("AMF", amf, 0xffff);
  requireLength("SN id", snId, 3);
  sqnBytes6.writeUIntBE(sqn, 0, 6);
  amfBytes2.writeUInt16BE(amf | AMF_SEPARATION_BIT);
  const rand = Buffer.allocUnsafe(16);
  const xres = Buffer.allocUnsafe(8);
  const autn = Buffer.allocUnsafe(16);
  // OUT1 starts with MAC-A; OUT2 has AK and then RES; OUT3 is CK, and OUT4 is IK.
  const out = aka.challenge(random, rand, sqnBytes6, amfBytes2);
  for (let i = 0; i < 6; i++) kasmeInput[6 + i] = autn[i] = (sqnBytes6[i] as number) ^ (out[16 + i] as number);
  for (let i = 0; i < 2; i++) autn[6 + i] = amfBytes2[i] as number;
  for (let i = 0; i < 8; i++) autn[8 + i] = out[i] as number;
  for (let i = 0; i < 8; i++) xres[i] = out[24 + i] as number;
  for (let i = 0; i < 32; i++) ckIk[i] = out[32 + i] as number;
  for (let i = 0; i < 3; i++) kasmeInput[1 + i] = snId[i] as number;
  return { rand, xres, autn, kasme: hmac(ckIk, kasmeInput) };
}

/** TS 33.102, clause 6.3.3: SQN_MS ⊕ AK ‖ MAC-S. */
export function makeAuts(key: SubscriberKey, rand: Buffer, sqnMs: number): Buffer {
  const aka = akaFunctions(key);
  const sqn = uintBytes("SQN_MS", sqnMs, 6);
  return Buffer.concat([xor(sqn, aka.f5Star(rand)), aka.f1Star(rand, sqn, RESYNC_AMF)]);
}

/** SQN_MS, or undefined unless this subscriber's USIM made the AUTS for this RAND. */
export function openAuts(key: SubscriberKey, rand: Buffer, auts: Buffer): number | undefined {
  if (rand.length !== 16 || auts.length !== 14) return undefined;
  const aka = akaFunctions(key);
  const sqn = xor(auts.subarray(0, 6), aka.f5Star(rand));
  return equal(auts.subarray(6), aka.f1Star(rand, sqn, RESYNC_AMF)) ? sqn.readUIntBE(0, 6) : undefined;
}
