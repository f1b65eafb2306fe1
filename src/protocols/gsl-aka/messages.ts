import { flag, imsi, list, octets, optional, struct, u8, u16, u32, u48, type ValueOf } from "../../wire/fields.ts";
import { Vocabulary } from "../../wire/vocabulary.ts";

export const vocabulary: Vocabulary = new Vocabulary(4, "gsl-aka");

/** The most members in one AUTH_G, so that home's answer fits a Diameter message. A larger run has several parts. */
export const PART = 10_000;
export const MAX_PARTS = 5;

const mac = octets(8);
const value = octets(16);
const nonce = optional(octets(8));

/** A member's answer to the roll call (step 3). */
export const hello = struct({ tid: value, tmsi: value, nonce, mac });
export type Hello = ValueOf<typeof hello>;

/** Equation 5. `tid` is the leader's. Members are listed by the TID that they hold, which is left out if it is that. */
const authG = struct({
  tid: value,
  cohorts: list(struct({ tid: optional(value), members: list(struct({ tmsi: value, nonce })) })),
  macG: mac,
});
export type AuthG = ValueOf<typeof authG>;

export const sizeOf = ({ cohorts }: AuthG): number => cohorts.reduce((sum, { members }) => sum + members.length, 0);

/** What home has for one member alone. `key` is the wrapped group key, for a member that holds an older one. */
const personal = { proof: optional(mac), key: optional(value) };
const authHss = { macHss: mac, randHss: value, amf: octets(6) };

/** Equation 16, and an entry for each member that home accepted. */
const authMme = struct({ macMme: mac, randMme: value, ...authHss, members: list(struct(personal)) });
export type AuthMme = ValueOf<typeof authMme>;

/** Members, by their place in their part. */
const places = list(u16);

export const AccessRequest = vocabulary.message(1, "AccessRequest", { run: u32 });
export const GroupIdentityRequest = vocabulary.message(2, "GroupIdentityRequest", { run: u32 });
export const GroupIdentity = vocabulary.message(3, "GroupIdentity", { ts: u48, parts: list(authG) });
export const GroupChallenge = vocabulary.message(4, "GroupChallenge", {
  parts: list(struct({ refused: places, authMme: optional(authMme) })),
});
export const GroupResponse = vocabulary.message(5, "GroupResponse", { xmacG: list(mac) });
export const GroupResult = vocabulary.message(6, "GroupResult", { failed: list(u32) });

/** After an aggregate failed: asks for the MACs (`step` 3) or XMACs (`step` 11) that went into it. */
export const ItemsRequest = vocabulary.message(7, "ItemsRequest", { step: u8 });
export const MacItems = vocabulary.message(8, "MacItems", { parts: list(list(mac)) });
export const XmacItems = vocabulary.message(9, "XmacItems", { xmacs: list(optional(mac)) });

export const MemberChallenge = vocabulary.message(10, "MemberChallenge", { randHss: value, ...personal });
export const MemberResponse = vocabulary.message(11, "MemberResponse", { xmac: mac });
export const MemberRefused = vocabulary.message(12, "MemberRefused", { byHome: flag });
export const Finished = vocabulary.message(13, "Finished", {});

export const Cause = { unknownTmsi: 0, notMember: 1, wrongMac: 2, replay: 3 } as const;

const refusal = struct({ place: u16, cause: u8, slot: optional(u32) });
export type Refusal = ValueOf<typeof refusal>;

/** Equation 14, with the keys of the members that home accepted, in their order. */
const gav = struct({
  ...authHss,
  xmacG: mac,
  tk: value,
  members: list(struct({ slot: u32, kasme: octets(32), xmac: optional(mac), ...personal })),
});
export type Gav = ValueOf<typeof gav>;

export const GroupAuthentication = vocabulary.exchange(
  1,
  "Group-Authentication",
  "grant",
  { authG, ts: u48, lai: octets(5), macs: optional(list(mac)) },
  { gid: optional(u32), itemise: flag, refused: list(refusal), gav: optional(gav) },
);
export type Request = ReturnType<typeof GroupAuthentication.request.decode>;
export type Answer = ReturnType<typeof GroupAuthentication.answer.decode>;

export const ImsiLookup = vocabulary.exchange(2, "IMSI-Lookup", "lookup", { gid: u32, slot: u32 }, { imsi });
