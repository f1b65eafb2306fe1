import { bytes, flag, list, octets, optional, struct, u8, u16, u32, type ValueOf } from "../../wire/fields.ts";
import { Vocabulary } from "../../wire/vocabulary.ts";
import { HANDLE_BYTES } from "../shared/handle.ts";
import { leaseExchange, type Scheme } from "../shared/leases/scheme.ts";

export const vocabulary: Vocabulary = new Vocabulary(6, "lease-aka");

/** An epoch, and what the policy says of it. A lease key depends on all three. */
const term = struct({ epoch: u32, seconds: u32, x25519: flag });
export type Term = ValueOf<typeof term>;

const nonce = octets(16);
const mac = octets(16);
const share = optional(octets(32));

/** `id` is the pid, of 8 octets, or an assigned identity of 16. `pages` lets the first request fetch them all at once. */
export const LeaseRequest = vocabulary.message(1, "LeaseRequest", {
  gid: u32,
  epoch: u32,
  pages: u8,
  id: bytes,
  nonce,
  share,
});
export type Request = Parameters<typeof LeaseRequest.encode>[0];
export const LeaseChallenge = vocabulary.message(2, "LeaseChallenge", { nonce, share, mac });
export const LeaseProof = vocabulary.message(3, "LeaseProof", { mac });
/** The node has no lease for that identity, and this is its present term. `nonce` is the request's. */
export const LeaseMiss = vocabulary.message(4, "LeaseMiss", { nonce, term });

const recovery = { gid: u32, handle: octets(HANDLE_BYTES), nonce, mac };
export const RecoveryRequest = vocabulary.message(5, "LeaseRecoveryRequest", recovery);
export const RecoveryAnswer = vocabulary.message(6, "LeaseRecoveryAnswer", { sealed: bytes });

/** What home tells a device, when it is provisioned and when it recovers. */
const terms = { term, pages: u8, clock: flag, maxJump: u32, handle: octets(HANDLE_BYTES) };
export const deviceTerms = struct(terms);
/** For a device that can conceal its slot: also the group's public key, and an identity to attach with. */
export const fullTerms = struct({ ...terms, homeKey: octets(32), id: octets(16) });
export type DeviceTerms = ValueOf<typeof deviceTerms> & { homeKey?: Buffer };

export const scheme: Scheme<Term> = {
  Lease: leaseExchange(vocabulary, term),
  termAt: ({ seconds, x25519 }, epoch): Term => ({ epoch, seconds, x25519 }),
  variantOf: ({ x25519 }): number => Number(x25519),
};

/** Which pages have gained members since that version of the group. */
export const Changes = vocabulary.exchange(
  2,
  "Changes",
  "lookup",
  { gid: u32, version: u32 },
  { term, version: u32, pages: u16, changed: list(u16) },
);

/** Without `accepted`, the member's MAC was wrong. */
export const Recovery = vocabulary.exchange(3, "Recovery", "grant", recovery, {
  slot: u32,
  accepted: optional(struct({ term, pid: octets(8), sealed: bytes })),
});
