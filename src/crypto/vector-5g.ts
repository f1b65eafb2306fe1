import type { SubscriberKey } from "./algorithm.ts";
import { join } from "./bytes.ts";
import { sha256 } from "./hash.ts";
import { deriveKasme, kdf } from "./kdf.ts";
import { AMF_SEPARATION_BIT, type EpsVector, makeQuintet } from "./vector.ts";

// TS 33.501 annex A. `snn` is the serving network's name, such as "5G:mnc001.mcc001.3gppnetwork.org".

/** The 5G HE AV of clause 6.1.3.2. */
export interface Vector5g {
  rand: Buffer;
  autn: Buffer;
  xresStar: Buffer;
  kausf: Buffer;
}

/** Annex A.2. */
export const deriveKausf = (ck: Buffer, ik: Buffer, snn: string, sqnXorAk: Buffer): Buffer =>
  kdf(join(ck, ik), 0x6a, Buffer.from(snn), sqnXorAk);

/** Annex A.4. */
export const deriveResStar = (ck: Buffer, ik: Buffer, snn: string, rand: Buffer, res: Buffer): Buffer =>
  kdf(join(ck, ik), 0x6b, Buffer.from(snn), rand, res).subarray(16);

/** Annex A.5. */
export const deriveHresStar = (rand: Buffer, resStar: Buffer): Buffer => sha256(join(rand, resStar)).subarray(16);

/** Annex A.6. */
export const deriveKseaf = (kausf: Buffer, snn: string): Buffer => kdf(kausf, 0x6c, Buffer.from(snn));

export function make5gVector(key: SubscriberKey, rand: Buffer, sqn: number, amf: number, snn: string): Vector5g {
  const { xres, ck, ik, autn } = makeQuintet(key, rand, sqn, amf | AMF_SEPARATION_BIT);
  return {
    rand,
    autn,
    xresStar: deriveResStar(ck, ik, snn, rand, xres),
    kausf: deriveKausf(ck, ik, snn, autn.subarray(0, 6)),
  };
}

/** One challenge with the keys of both generations. It must be used in only one. */
export function makeDualVector(
  key: SubscriberKey,
  rand: Buffer,
  sqn: number,
  amf: number,
  { snId, snn }: { snId: Buffer; snn: string },
): EpsVector & Vector5g {
  const { xres, ck, ik, autn } = makeQuintet(key, rand, sqn, amf | AMF_SEPARATION_BIT);
  const sqnXorAk = autn.subarray(0, 6);
  return {
    ...{ rand, xres, autn, kasme: deriveKasme(ck, ik, snId, sqnXorAk) },
    xresStar: deriveResStar(ck, ik, snn, rand, xres),
    kausf: deriveKausf(ck, ik, snn, sqnXorAk),
  };
}
