import { bytes, imsi, list, octets, struct, u16, u32, u48, type ValueOf } from "../../wire/fields.ts";
import { Vocabulary } from "../../wire/vocabulary.ts";

export const vocabulary: Vocabulary = new Vocabulary(5, "rb-aka");

/** The time slots of a grant. Slots are counted from 1970, so a range may run on into the next zone. */
const range = struct({ slotSeconds: u32, z: u16, first: u48, last: u48 });
export type Range = ValueOf<typeof range>;

/** AT_a and AT_b, for the part of a range that lies in one zone. */
const tokens = struct({ a: octets(16), b: octets(16) });
export type Tokens = ValueOf<typeof tokens>;

const request = { imsi, gX: octets(32), mac: octets(16) };
const grant = { gY: octets(32), range, mac: octets(16) };
const challenge = { slot: u48, rMs: bytes };

/** Step 1. */
export const GrantRequest = vocabulary.message(1, "RbGrantRequest", request);
/** Step 4. */
export const Grant = vocabulary.message(4, "RbGrant", grant);
/** Step 5, under a grant from an earlier attach. */
export const Challenge = vocabulary.message(5, "RbChallenge", { imsi, ...challenge });
/** Step 6. */
export const Response = vocabulary.message(6, "RbResponse", { rSn: octets(16), authSn: bytes });
/** Step 7. */
export const Proof = vocabulary.message(7, "RbProof", { authMs: bytes });
/** Step 5, straight after step 4. */
export const FirstChallenge = vocabulary.message(8, "RbFirstChallenge", challenge);
/** The serving node has no tokens for that slot. */
export const NoGrant = vocabulary.message(9, "RbNoGrant", {});

/** Steps 2 and 3. */
export const Delegation = vocabulary.exchange(1, "Delegation", "grant", request, {
  ...grant,
  gid: u32,
  seat: u32,
  skewSeconds: u32,
  tokens: list(tokens),
});
