import { type ErrorCode, MusterError } from "../../../core/errors.ts";
import { bytes, flag, imsi, list, octets, optional, struct, u8, u32, type ValueOf } from "../../../wire/fields.ts";
import { Vocabulary } from "../../../wire/vocabulary.ts";

// Enrolment gives a device that cannot read its K a root key, by one standard challenge; see docs/spec/enrolment.md.
// It comes before any protocol's attach, and the serving node only carries it.

export const vocabulary: Vocabulary = new Vocabulary(14, "enrolment");

/** In place of the id of home's key: the claim is not concealed. */
export const IN_CLEAR = 0;
export const TAG_BYTES = 8;

/** With `hasK` the device holds K itself, and asks home to go back to the root that is derived from it. */
export const claim = struct({ imsi, nonce: octets(16), hasK: flag });
export type Claim = ValueOf<typeof claim>;

const tag = octets(TAG_BYTES);
const request = { protocol: u8, keyId: u8, claim: bytes };
const challenge = { rand: octets(16), autn: octets(16), tag };
const resync = { auts: octets(14), tag };

export const Request = vocabulary.message(1, "EnrolRequest", request);
export const Challenge = vocabulary.message(2, "EnrolChallenge", challenge);
export const Resync = vocabulary.message(3, "EnrolResync", resync);
export const Proof = vocabulary.message(4, "EnrolProof", { mac: octets(16) });
export const Answer = vocabulary.message(5, "EnrolAnswer", { sealed: bytes });
export const Refusal = vocabulary.message(6, "EnrolRefusal", { cause: u8 });

/** What an answer seals. `seconds` is the root's lifetime. */
export const enrolled = struct({ gid: u32, slot: u32, seconds: u32, state: bytes });

/** Home keeps nothing of a challenge: the node brings `cookie` back with the proof. */
export const Begin = vocabulary.exchange(
  1,
  "Begin",
  "grant",
  { ...request, resync: optional(struct({ rand: octets(16), ...resync })) },
  { cause: optional(u8), challenge: optional(struct({ gid: u32, cookie: bytes, ...challenge })) },
);
export type Beginning = Parameters<typeof Begin.request.encode>[0];
export type Begun = Parameters<typeof Begin.answer.encode>[0];

/** The most that one Finish takes, so that its answer fits a Diameter message. */
export const MAX_PROOFS = 64;
const proof = struct({ cookie: bytes, mac: octets(16) });
export type Proof = ValueOf<typeof proof>;
const result = struct({ cause: optional(u8), sealed: optional(bytes) });
export type Result = ValueOf<typeof result>;

export const Finish = vocabulary.exchange(
  2,
  "Finish",
  "grant",
  { gid: u32, protocol: u8, proofs: list(proof) },
  { results: list(result) },
);
export type Finishing = Parameters<typeof Finish.request.encode>[0];

export const Cause = { unknown: 1, noGroup: 2, protocol: 3, network: 4, homeKey: 5, proof: 6, stale: 7 } as const;

const REFUSALS: Record<number, [ErrorCode, string]> = {
  [Cause.unknown]: ["unknown-subscriber", "home does not know the card's IMSI, or has disabled it"],
  [Cause.noGroup]: ["unknown-group", "the subscriber is in no group"],
  [Cause.protocol]: ["not-allowed", "the group's policy does not allow this protocol"],
  [Cause.network]: ["not-allowed", "the group's policy does not allow this serving network"],
  [Cause.homeKey]: ["authentication-failed", "home cannot read the request; the device may have another home's key"],
  [Cause.proof]: ["authentication-failed", "the device's proof is wrong"],
  [Cause.stale]: ["busy", "the challenge is out of date"],
};

export function refusalFor(cause: number): MusterError {
  const [code, why] = REFUSALS[cause] ?? ["rejected", `cause ${cause}`];
  return new MusterError(code, `enrolment was refused: ${why}`);
}
