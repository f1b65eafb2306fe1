import { bytes, flag, imsi, list, octets, optional, struct, u8, u32, u48, type ValueOf } from "../../wire/fields.ts";
import { Vocabulary } from "../../wire/vocabulary.ts";

export const vocabulary: Vocabulary = new Vocabulary(1, "tree-aka");

/** The device holds a value for each n with `from <= n < to`. */
const claim = { gid: u32, path: u32, nonce: octets(16), from: u48, to: u48 };

export const TreeAttachRequest = vocabulary.message(1, "TreeAttachRequest", claim);

export const RequestDerivable = vocabulary.message(2, "AuthenticationRequestDerivable", {
  snId: octets(3),
  n: u48,
  hch: octets(16),
  autD: octets(14),
  servingNonce: optional(octets(16)),
});

export const ResponseDerivable = vocabulary.message(3, "AuthenticationResponseDerivable", { resD: octets(8) });

/** Fresh obfuscated values, which Attach Accept carries from home to the device. */
export const refill = struct({ from: u48, values: bytes, mac: octets(16) });

const subRoot = struct({
  depth: u8,
  gk: octets(16),
  ch: octets(16),
  n: u48,
  lifetimeSeconds: u32,
  /** The paths below it whose members have left. */
  absent: list(u32),
});
export type SubRoot = ValueOf<typeof subRoot>;

/** The slots of the sub-root's tree whose members have ever left or changed their key, and when they last did. */
const generations = optional(list(struct({ first: u32, count: u32, revision: u48 })));
/** A node that does not set it is told that those members are absent, and so leaves them to home. */
const readsGenerations = optional(flag);

export const AuthenticationData = vocabulary.exchange(
  1,
  "Authentication-Data",
  "grant",
  {
    ...claim,
    /** The n at which the sub-root that the serving node can still use began. */
    held: optional(u48),
    /** The n that the serving node would have used. */
    wanted: optional(u48),
    valuesFailed: flag,
    resync: optional(struct({ rand: octets(16), auts: octets(14) })),
    readsGenerations,
  },
  {
    imsi,
    vector: struct({ rand: octets(16), xres: bytes, autn: octets(16), kasme: octets(32) }),
    subRoot: optional(subRoot),
    refill: optional(refill),
    generations,
  },
);

export const SequenceReport = vocabulary.exchange(
  2,
  "Sequence-Report",
  "report",
  { gid: u32, path: u32, depth: u8, next: u48 },
  {},
);

export const ImsiLookup = vocabulary.exchange(3, "IMSI-Lookup", "lookup", { gid: u32, path: u32 }, { imsi });

/** The next block, ahead of time. Home gives none if another node has had a later one than `held`. */
export const Renew = vocabulary.exchange(
  4,
  "Renew",
  "grant",
  { gid: u32, path: u32, held: u48, readsGenerations },
  { subRoot: optional(subRoot), generations },
);
export type Granted = ReturnType<typeof Renew.answer.decode>;
/** As `held`, it gets a block whatever other nodes have had. */
export const ANY_BLOCK = 2 ** 48 - 1;
