import { MusterError } from "../../../core/errors.ts";
import { join } from "../../../crypto/bytes.ts";
import { prf, prf128 } from "../../../crypto/hash.ts";
import { type Claim, TAG_BYTES } from "./messages.ts";

export const ANSWER_CONTEXT = "enrolment";

interface Challenged {
  rand: Buffer;
  autn: Buffer;
}

/**
 * Only home can read a concealed nonce. So a recorded challenge never reaches the card, whose two kinds of failure
 * would tell whether it was the one that the challenge was made for.
 */
export const challengeTag = ({ nonce }: Claim, protocol: number, { rand, autn }: Challenged): Buffer =>
  prf(nonce, "enrolment challenge", protocol, rand, autn).subarray(0, TAG_BYTES);

/** Likewise, home cannot be asked whether a recorded AUTS belongs to this request. */
export const resyncTag = ({ nonce }: Claim, rand: Buffer, auts: Buffer): Buffer =>
  prf(nonce, "enrolment resync", rand, auts).subarray(0, TAG_BYTES);

export const rootOf = ({ ck, ik }: { ck: Buffer; ik: Buffer }, claim: Claim, { rand, autn }: Challenged): Buffer =>
  prf(join(ck, ik), "enrolment root", claim.imsi, rand, autn, claim.nonce);

export const proofMac = (root: Buffer, protocol: number, { hasK }: Claim): Buffer =>
  prf128(root, "enrolment proof", protocol, Number(hasK));

export const answerKey = (root: Buffer): Buffer => prf(root, "enrolment answer");

/** The public half of a key with which devices conceal their IMSI from all but home. */
export interface HomeKey {
  id: number;
  publicKey: Buffer;
}

export const HOME_KEY = /^(\d{1,3}):([0-9a-f]{64})$/i;

export const formatHomeKey = ({ id, publicKey }: HomeKey): string => `${id}:${publicKey.toString("hex")}`;

export function parseHomeKey(text: string): HomeKey {
  const [, id, hex] = HOME_KEY.exec(String(text).trim()) ?? [];
  if (!hex || Number(id) < 1 || Number(id) > 255) {
    throw new MusterError(
      "invalid-argument",
      "home's key is an id from 1 to 255, a colon and 64 hex digits, as `muster keys public` prints it",
    );
  }
  return { id: Number(id), publicKey: Buffer.from(hex, "hex") };
}
