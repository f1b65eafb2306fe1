import { bytes, flag, imsi, list, octets, optional, struct, u8, u32, u48, type ValueOf } from "../../wire/fields.ts";
import { Vocabulary } from "../../wire/vocabulary.ts";

export const vocabulary: Vocabulary = new Vocabulary(3, "se-aka");

/** What a TID or a SUCI comes with. Times are seconds since 1970. */
const proof = { rG: octets(16), tG: u48, macG: octets(8) };

/** `scheme` is the protection scheme identifier of TS 33.501 annex C.1. */
const suci = struct({ scheme: u8, output: bytes });
export type Suci = ValueOf<typeof suci>;
export const SCHEMES = { A: 1, B: 2 } as const;

/** What home chose for one grant. `version` names the group key; `notAfter` is 0 as published. */
const terms = struct({ rHss: octets(16), amf: octets(2), version: u32, notAfter: u48 });
export type Terms = ValueOf<typeof terms>;

/** (a3) and (b3): AUTH_G, always in the long form. `version` names the group key that the device holds. */
export const AccessRequest = vocabulary.message(1, "SeAccessRequest", {
  gid: u32,
  tid: octets(16),
  version: u32,
  ...proof,
});

export const IdentityRequest = vocabulary.message(2, "SeIdentityRequest", { rG: octets(16) });

/** The answer to an identity request, and the paper's Mac_Fail. */
export const ConcealedIdentity = vocabulary.message(3, "SeConcealedIdentity", { fail: flag, suci, ...proof });

/** (a6) and (b4): AUTH_MME. `i` and `wrappedGk` are masked, since either would tell the members apart. */
export const AuthRequest = vocabulary.message(4, "SeAuthenticationRequest", {
  idMme: octets(5),
  terms,
  rMme: octets(16),
  rG: octets(16),
  aP: octets(32),
  i: optional(u32),
  wrappedGk: optional(octets(16)),
  macMme: octets(8),
});

/** (a7) and (b5). */
export const AuthResponse = vocabulary.message(5, "SeAuthenticationResponse", { bP: octets(32), macMe: octets(8) });

/** A row of the group information management list, with the group key wrapped for that member. */
export const entry = struct({ slot: u32, sv: octets(16), wrappedGk: octets(16) });
export type Entry = ValueOf<typeof entry>;

/**
 * What home makes of one device's AUTH_G. It is an answer and not an error, so that the serving node can name the
 * member, and tell its fault from one of the whole group.
 */
export const Verdict = { granted: 0, unknownIdentity: 1, notMember: 2, wrongMac: 3, wrongTime: 4 } as const;

const grant = struct({
  terms,
  gtk: octets(16),
  tidKey: octets(16),
  lifetimeSeconds: u32,
  pages: u32,
  ticket: octets(16),
  entries: list(entry),
});
export type Granted = ValueOf<typeof grant>;

/** (a4) and (a5). A TID gets the first page of the list; a SUCI gets that member's row alone. */
export const AuthenticationData = vocabulary.exchange(
  1,
  "Authentication-Data",
  "grant",
  { gid: u32, tid: optional(octets(16)), suci: optional(suci), fail: flag, ...proof, lai: octets(5) },
  {
    verdict: u8,
    slot: optional(u32),
    grant: optional(grant),
  },
);
export type DataRequest = ReturnType<typeof AuthenticationData.request.decode>;
export type DataAnswer = ReturnType<typeof AuthenticationData.answer.decode>;

export const ListPage = vocabulary.exchange(
  2,
  "List-Page",
  "grant",
  { gid: u32, terms, ticket: octets(16), page: u32 },
  { entries: list(entry) },
);

export const ImsiLookup = vocabulary.exchange(3, "IMSI-Lookup", "lookup", { gid: u32, slot: u32 }, { imsi });

/** The next grant, for a network whose present one has not run out. */
export const Renew = vocabulary.exchange(4, "Renew", "grant", { gid: u32, terms, ticket: octets(16) }, { grant });

/** A grant before any member has come, or in place of one that home has voided. */
export const Prefetch = vocabulary.exchange(5, "Prefetch", "grant", { gid: u32 }, { grant });
