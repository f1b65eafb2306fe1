import { prf } from "./hash.ts";
import { Milenage } from "./milenage.ts";

/** What a USIM and its home share. */
export interface SubscriberKey {
  algorithm: "milenage";
  k: Buffer;
  opc: Buffer;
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
  return new Milenage(key.k, key.opc);
}

/** The 256-bit key that group protocols use in place of K, so that none of them can expose it. */
export function rootKey(key: SubscriberKey): Buffer {
  return prf(key.k, "muster root key", key.opc);
}
