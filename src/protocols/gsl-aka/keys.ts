import { type DeviceKey, rootKey } from "../../crypto/algorithm.ts";
import { xor } from "../../crypto/bytes.ts";
import { prf, prf128 } from "../../crypto/hash.ts";
import type { Surroundings } from "../protocol.ts";

/** Members whose slots lie in one block share a TID, and one record at home. */
export const BLOCK = 1000;
export const blockOf = (slot: number): number => Math.floor(slot / BLOCK);

/** Table 1 gives it 48 bits. The first is the separation bit of TS 33.401. */
export const AMF = Buffer.from("800000000000", "hex");

const NOTHING = Buffer.alloc(0);

/** What a member shares with home alone, and the group's secret identifier. `ki` is the member's root key. */
export interface Secrets {
  ki: Buffer;
  imsi: string;
  idG: Buffer;
}

export const secretsOf = ({ key, imsi }: { key: DeviceKey; imsi: string }, idG: Buffer): Secrets => ({
  ki: rootKey(key),
  imsi,
  idG,
});

/** One member's part in one run. */
export interface Claim {
  ts: number;
  tmsi: Buffer;
  nonce?: Buffer | undefined;
}

type Repairs = Pick<Surroundings, "repaired">;

const f1 = (key: Buffer, label: string, ...fields: (Buffer | string | number)[]): Buffer =>
  prf(key, label, ...fields).subarray(0, 8);

/** Equation 1. */
export const tidOf = (kg: Buffer, idG: Buffer, randHss: Buffer, block: number): Buffer =>
  prf128(kg, "gsl-aka TID", idG, randHss, block);

/** Equation 2. */
export const tmsiOf = ({ ki, imsi }: Secrets, randHss: Buffer): Buffer => prf128(ki, "gsl-aka TMSI", imsi, randHss);

/** Equation 3. Covering the TMSI keeps an old MAC from being sent again under the next one. */
export function macOf(io: Repairs, { ki, imsi, idG }: Secrets, { ts, tmsi, nonce = NOTHING }: Claim): Buffer {
  return f1(ki, "gsl-aka MAC", idG, imsi, ts, nonce, io.repaired("refuse-replays") ? tmsi : NOTHING);
}

/** Equation 4. */
export const groupMacOf = (kg: Buffer, macs: readonly Buffer[], lai: Buffer): Buffer =>
  f1(kg, "gsl-aka MAC_G", Buffer.concat(macs), lai);

/** Equation 6. */
export const tkOf = (kg: Buffer, idG: Buffer, randHss: Buffer): Buffer => prf128(kg, "gsl-aka TK", idG, randHss);

/** What the network answers a claim with. */
export interface Challenge {
  randHss: Buffer;
  tk: Buffer;
  snId: Buffer;
}

const freshness = (io: Repairs, { ts, nonce = NOTHING }: Claim): (Buffer | number)[] =>
  io.repaired("fresh-challenge") ? [ts, nonce] : [];

/** Equations 7 to 9, the last as appendix A has it. */
export function kasmeOf(io: Repairs, { ki, imsi, idG }: Secrets, claim: Claim, challenge: Challenge): Buffer {
  const { randHss, tk, snId } = challenge;
  const ik = prf128(ki, "gsl-aka IK", imsi, randHss);
  const ck = prf128(ki, "gsl-aka CK", imsi, randHss);
  const network = io.repaired("member-check") ? snId : NOTHING;
  return prf(Buffer.concat([tk, ik, ck]), "gsl-aka K_ASME", idG, imsi, network, ...freshness(io, claim));
}

/** Equation 10. */
export const macHssOf = (io: Repairs, tk: Buffer, randHss: Buffer, amf: Buffer, ts: number): Buffer =>
  f1(tk, "gsl-aka MAC_HSS", randHss, amf, io.repaired("fresh-challenge") ? ts : NOTHING);

/** Equation 12. */
export const xmacOf = ({ ki, imsi, idG }: Secrets, randHss: Buffer): Buffer =>
  f1(ki, "gsl-aka XMAC", idG, imsi, randHss);

/** Equation 13. */
export const groupXmacOf = (kg: Buffer, xmacs: readonly Buffer[]): Buffer =>
  f1(kg, "gsl-aka XMAC_G", Buffer.concat(xmacs));

/** Equation 15. */
export const macMmeOf = (tk: Buffer, macHss: Buffer, randMme: Buffer): Buffer =>
  f1(tk, "gsl-aka MAC_MME", macHss, randMme);

/** Home's proof to one member, which no other member can make. The paper has none. */
export const proofOf = (io: Repairs, { ki }: Secrets, claim: Claim, { randHss, tk, snId }: Challenge): Buffer =>
  f1(ki, "gsl-aka proof", randHss, tk, snId, ...freshness(io, claim));

/** Hides a new group key from all but one member, and uncovers it again. */
export const wrapKey = ({ ki }: Secrets, randHss: Buffer, key: Buffer): Buffer =>
  xor(prf128(ki, "gsl-aka wrap", randHss), key);
