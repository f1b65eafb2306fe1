import { bytes, flag, octets, optional, struct, u32, u48, type ValueOf } from "../../wire/fields.ts";
import { Vocabulary } from "../../wire/vocabulary.ts";
import { HANDLE_BYTES } from "../shared/handle.ts";
import { leaseExchange, type Scheme } from "../shared/leases/scheme.ts";

export const vocabulary: Vocabulary = new Vocabulary(7, "lease2-aka");

export const ID_BYTES = 10;
export const MAC_BYTES = 8;
export const ECHO_BYTES = 4;

/** `keyVersion` counts the group's rekeys. A lease key depends on all three. */
const term = struct({ epoch: u32, seconds: u32, keyVersion: u32 });
export type Term = ValueOf<typeof term>;

const id = octets(ID_BYTES);
const mac = octets(MAC_BYTES);
/** An X25519 public key, which is also its sender's nonce. */
const share = octets(32);

/** It names no term, since a device that is behind the others would stand out by it. */
export const Request = vocabulary.message(1, "Lease2Request", { gid: u32, id, share });
export type Request = Parameters<typeof Request.encode>[0];
export const Challenge = vocabulary.message(2, "Lease2Challenge", { share, mac });
export const Proof = vocabulary.message(3, "Lease2Proof", { mac });
/** `hiddenId` is the identity for the next attach, encrypted. */
export const Accept = vocabulary.message(4, "Lease2Accept", { hiddenId: id, mac });
/** The node has no lease for that identity, and this is its present term. `echo` is the start of the request's share. */
export const Miss = vocabulary.message(5, "Lease2Miss", { echo: octets(ECHO_BYTES), term });

const recovery = { gid: u32, handle: octets(HANDLE_BYTES), nonce: octets(16), mac };
export const RecoveryRequest = vocabulary.message(6, "Lease2RecoveryRequest", recovery);
export const RecoveryAnswer = vocabulary.message(7, "Lease2RecoveryAnswer", { sealed: bytes });

// In a session: a member asks for a key with another. Without `grant`, that one is not attached here.
export const PeerAsk = vocabulary.message(8, "Lease2PeerAsk", { slot: u32, nonce: octets(8) });
export const PeerGrant = vocabulary.message(9, "Lease2PeerGrant", {
  nonce: octets(8),
  grant: optional(struct({ key: octets(32), ticket: bytes })),
});
/** What a ticket seals for the recipient. `slot` is the sender's. */
export const ticket = struct({ slot: u32, serial: u48, key: octets(32) });

// On the local link.
export const PeerData = vocabulary.message(10, "Lease2PeerData", { ticket: bytes, sealed: bytes });
export const PeerAck = vocabulary.message(11, "Lease2PeerAck", { mac });

/** What a recovery's answer seals. */
export const recovered = struct({ term, clock: flag, maxJump: u32, id });

/** What enrolment brings. The rest of the state starts empty. */
export const provisioned = struct({ term, clock: flag, maxJump: u32, homeKey: octets(32) });

export const scheme: Scheme<Term> = {
  Lease: leaseExchange(vocabulary, term),
  termAt: ({ seconds, keyVersion }, epoch): Term => ({ epoch, seconds, keyVersion }),
  variantOf: ({ keyVersion }): number => keyVersion,
};

/** Without `accepted`, the member's MAC was wrong. `check` lets the node see whether it holds the right lease. */
export const Recovery = vocabulary.exchange(3, "Recovery", "grant", recovery, {
  slot: u32,
  accepted: optional(struct({ term, check: mac, sealed: bytes })),
});
