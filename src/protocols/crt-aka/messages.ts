import { bytes, flag, imsi, list, octets, optional, struct, u16, u32, u48, type ValueOf } from "../../wire/fields.ts";
import { Vocabulary } from "../../wire/vocabulary.ts";

export const vocabulary: Vocabulary = new Vocabulary(2, "crt-aka");

/** Members to one request to home, and to one confirmation value. */
export const PAGE = 1000;
/** Members to one leader. An index into M.2's list is 16 bits. */
export const MAX_MEMBERS = 50_000;

export function pagesOf<T>(items: readonly T[], size: number = PAGE): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, at) => items.slice(at * size, (at + 1) * size));
}

const key128 = octets(16);
const mac = octets(16);
const news = struct({ epoch: u48, steps: list(struct({ leave: flag, leaf: u32 })) });
const keyring = { epoch: u48, leaf: u32, siblings: bytes, gk: key128 };

/** A member's answer to the roll call, and its entry in M.2. Epoch 0 asks for new keys. */
export const claim = struct({ imsi, slot: u32, epoch: u48, nonce: optional(octets(16)) });
export type Claim = ValueOf<typeof claim>;

/** All that home gives a device. `badge` shows other members whose leaf it is. */
export const memberKeys = struct({ ...keyring, pn: octets(16), badge: mac });
export type MemberKeys = ValueOf<typeof memberKeys>;

/** The inside of M.8. */
export const proof = struct({ k: key128, pn: octets(16), auth1: mac, mac1: mac });
export type Proof = ValueOf<typeof proof>;

const challenge = { rand: octets(16), macMme: octets(8), news };
/** The serving node's leaf, and the steps that its joining took. */
const welcome = { leaf: u32, news };

// The radio link. From M.7 on, `mac` is under LMK.

/** M.2. The leader is first. */
export const GroupAttachRequest = vocabulary.message(2, "GroupAttachRequest", { gid: u32, members: list(claim) });
/** M.5 */
export const LeaderAuthRequest = vocabulary.message(5, "LeaderAuthRequest", {
  ...challenge,
  sealedSqn: octets(34),
  sealedKeys: optional(bytes),
});
/** M.6 */
export const LeaderAuthResponse = vocabulary.message(6, "LeaderAuthResponse", { res: octets(16) });
/** M.7 */
export const MemberAuthRequest = vocabulary.message(7, "MemberAuthRequest", { unknown: list(u16), mac });
/** M.9 */
export const MemberAuthResponse = vocabulary.message(9, "MemberAuthResponse", {
  xcv: list(bytes),
  auth: mac,
  missing: list(u16),
  mac,
});
export const GroupAdmission = vocabulary.message(10, "GroupAdmission", { ...welcome, refused: list(u16), mac });
export const KeyUpdate = vocabulary.message(11, "KeyUpdate", {
  page: u16,
  updates: list(struct({ index: u16, sealedKeys: bytes })),
  mac,
});
export const KeyUpdateAck = vocabulary.message(12, "KeyUpdateAck", { page: u16, mac });

// The local link.

/** M.8 */
export const MemberProof = vocabulary.message(8, "MemberProof", { leaf: u32, sealed: octets(92) });
/** M.5 and M.7, as the leader passes them on. */
export const MemberChallenge = vocabulary.message(16, "MemberChallenge", { ...challenge, leaderLeaf: u32 });
export const MemberUpdate = vocabulary.message(17, "MemberUpdate", { sealedKeys: bytes });
export const Admitted = vocabulary.message(18, "Admitted", welcome);
export const Refused = vocabulary.message(19, "Refused", { unknown: flag });
/** Whoever has had neither of the last two was left out. */
export const Closed = vocabulary.message(20, "Closed", {});

const nonce = octets(16);
const seat = { leaf: u32, badge: mac };
export const PeerCall = vocabulary.message(32, "PeerCall", { gid: u32, slot: u32, nonce });
export const PeerOffer = vocabulary.message(33, "PeerOffer", { nonce, epoch: u48, ...seat, salt: nonce, serial: u48 });
export const PeerData = vocabulary.message(34, "PeerData", { nonce, slot: u32, ...seat, serial: u48, sealed: bytes });
export const PeerAck = vocabulary.message(35, "PeerAck", { mac });

// The home link.

const memberInfo = struct({
  leaf: u32,
  pn: optional(octets(16)),
  ownKey: optional(octets(32)),
  sealedKeys: optional(bytes),
});
export type MemberInfo = ValueOf<typeof memberInfo>;

/** M.3 and M.4, for one page. Home makes RAND from `seed`, so that pages sent together agree on it. */
export const GroupData = vocabulary.exchange(
  1,
  "Group-Data",
  "grant",
  { gid: u32, seed: octets(16), leads: flag, members: list(claim) },
  {
    ...challenge,
    leader: optional(struct({ lmk: octets(32), xres: octets(16), sqn: u48, sealedSqn: octets(34) })),
    cv: bytes,
    /** The XOR of the page's AUTH_1,i. */
    xauth: mac,
    /** Absent for one that is not a member. */
    members: list(optional(memberInfo)),
  },
);
export type Page = ReturnType<typeof GroupData.answer.decode>;

export const Join = vocabulary.exchange(
  2,
  "Join",
  "grant",
  { gid: u32 },
  { keyring: struct(keyring), news, lifetimeSeconds: u32 },
);
