import { xor } from "../../crypto/bytes.ts";
import { prf, prf128 } from "../../crypto/hash.ts";
import type { DataRequest, Terms } from "./messages.ts";

const MAC_BYTES = 8;
const NONE = Buffer.alloc(0);

export const seconds = (ms: number): number => Math.floor(ms / 1000);

/** Every change of the group raises its version, and so gives it a new GK. */
export const groupKey = (secret: Buffer, version: number): Buffer => prf128(secret, "se-aka GK", version);

/** Turns GK into what only this member can open, and back. */
export function wrapGk(rootKey: Buffer, gid: number, version: number, gk: Buffer): Buffer {
  return xor(prf128(rootKey, "se-aka GK wrap", gid, version), gk);
}

/** `snId` is the network that the grant is bound to; as published there is none. */
export function gtkOf(gk: Buffer, { rHss, amf, version, notAfter }: Terms, snId: Buffer | undefined): Buffer {
  return snId ? prf128(gk, "se-aka bound GTK", rHss, amf, version, notAfter, snId) : prf128(gk, "se-aka f2", rHss, amf);
}

export function svOf(rootKey: Buffer, gid: number, terms: Terms, snId: Buffer | undefined): Buffer {
  if (!snId) return prf128(rootKey, "se-aka SV", gid);
  return prf128(rootKey, "se-aka bound SV", gid, terms.rHss, terms.version, terms.notAfter, snId);
}

export function macG(rootKey: Buffer, { gid, tid, suci, fail, rG, tG, lai }: Omit<DataRequest, "macG">): Buffer {
  const identity = [tid ?? NONE, suci?.scheme ?? 0, suci?.output ?? NONE];
  return prf(rootKey, "se-aka MAC_G", gid, ...identity, Number(fail), rG, tG, lai).subarray(0, MAC_BYTES);
}

/** What both ends know of one run once AUTH_MME has passed. */
export interface Run {
  gid: number;
  /** The TID or the SUCI's scheme output, whichever the device sent last. */
  identity: Buffer;
  idMme: Buffer;
  terms: Terms;
  rMme: Buffer;
  rG: Buffer;
  aP: Buffer;
  sv: Buffer;
  i: number;
}

export function macMme(gtk: Buffer, { idMme, gid, identity, rMme, terms, rG, aP, sv, i }: Run): Buffer {
  const { rHss, amf, version } = terms;
  const mac = prf(gtk, "se-aka MAC_MME", idMme, gid, identity, rMme, rHss, rG, amf, version, aP, sv, i);
  return mac.subarray(0, MAC_BYTES);
}

/** KGK stands in for K_ASME. */
export function kgkOf(gtk: Buffer, { idMme, identity, rMme, rG }: Run, abP: Buffer): Buffer {
  return prf(gtk, "se-aka f3", idMme, identity, rMme, rG, abP);
}

export function macMe(kgk: Buffer, run: Run, lai: Buffer, bP: Buffer, abP: Buffer): Buffer {
  const { idMme, gid, identity, rMme, sv, i } = run;
  return prf(kgk, "se-aka MAC_ME", idMme, gid, identity, rMme, lai, bP, abP, sv, i).subarray(0, MAC_BYTES);
}

/** Each mask is its own inverse. */
export function maskI({ sv, rMme, rG }: Pick<Run, "sv" | "rMme" | "rG">, i: number): number {
  return (prf(sv, "se-aka i mask", rMme, rG).readUInt32BE(0) ^ i) >>> 0;
}

export function maskGk({ sv, rMme, rG }: Pick<Run, "sv" | "rMme" | "rG">, wrappedGk: Buffer): Buffer {
  return xor(prf128(sv, "se-aka GK mask", rMme, rG), wrappedGk);
}
