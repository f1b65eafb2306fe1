import { prf } from "./hash.ts";
import { Milenage } from "./milenage.ts";
import { Tuak } from "./tuak.ts";

/** What a USIM and its home share. */
export interface SubscriberKey {
  algorithm: "milenage" | "tuak";
  k: Buffer;
  /** TOPc, for TUAK. */
  opc: Buffer;
  /** TUAK's alone; see `TuakOptions`. */
  resBits?: number | undefined;
  iterations?: number | undefined;
  /** At home, for a member whose card has enrolled; see `rootKey`. */
  root?: Buffer | undefined;
  /** See `prepare`. */
  functions?: AkaFunctions | undefined;
}

/** What a device has of its key: all of it, or where a card keeps K, only the root once it has enrolled. */
export type DeviceKey = SubscriberKey | { root: Buffer | undefined };

/** Why no vector can be made from this key, if that is so. */
export function keyFault({ algorithm, k, opc, resBits = 64, iterations = 1 }: SubscriberKey): string | undefined {
  if (algorithm === "milenage") {
    return k.length === 16 && opc.length === 16 ? undefined : "K and OPc must be 16 bytes each";
  }
  if (algorithm !== "tuak") return "the algorithm must be milenage or tuak";
  if ((k.length !== 16 && k.length !== 32) || opc.length !== 32)
    return "TUAK needs a K of 16 or 32 bytes and a TOPc of 32";
  if (![32, 64, 128].includes(resBits)) return "RES must have 32, 64 or 128 bits";
  return Number.isInteger(iterations) && iterations >= 1 && iterations <= 255
    ? undefined
    : "TUAK takes 1 to 255 iterations";
}

/** The functions of TS 33.102, clause 6.3, under one subscriber's key. */
export interface AkaFunctions {
  f1(rand: Buffer, sqn: Buffer, amf: Buffer): Buffer;
  f1Star(rand: Buffer, sqn: Buffer, amf: Buffer): Buffer;
  f2345(rand: Buffer): { res: Buffer; ck: Buffer; ik: Buffer; ak: Buffer };
  f5Star(rand: Buffer): Buffer;
  /** f1 to f5 at once, the cheap way to a vector. */
  all(rand: Buffer, sqn: Buffer, amf: Buffer): { macA: Buffer; res: Buffer; ck: Buffer; ik: Buffer; ak: Buffer };
}

export function akaFunctions(key: SubscriberKey): AkaFunctions {
  if (key.functions) return key.functions;
  return key.algorithm === "tuak" ? new Tuak(key.k, key.opc, key) : new Milenage(key.k, key.opc);
}

/** Makes a key that is in frequent use quicker, for about a kilobyte. It must not change afterwards. */
export function prepare(key: SubscriberKey): void {
  if (key.algorithm === "milenage") key.functions ??= new Milenage(key.k, key.opc, { keepContext: true });
}

/** The 256-bit key that group protocols use in place of K, so that none of them can expose it. */
export function rootKey(key: DeviceKey): Buffer {
  if (key.root) return key.root;
  if (!("k" in key)) throw new RangeError("the card has not enrolled");
  return prf(key.k, "muster root key", key.opc);
}
