import { bytes, flag, imsi, list, octets, optional, struct, u8, u32, u48, type ValueOf } from "../../wire/fields.ts";
import { common } from "../../wire/vocabulary.ts";

// A node that lets a device in without waiting for home says so afterwards. Home takes every report, and whatever it
// finds wrong comes back as a delivery: a cancellation, or the present profile.

/** The most subscribers in one report. */
export const MAX_REPORTED = 4096;
/** The slots that one bitmap may cover; it starts and ends within one such page. */
export const SEATS_PER_PAGE = 4096;

/** The device's challenge and the start of its RES, from which home can tell whether it used the present key. */
const proof = struct({ rand: octets(16), res: octets(4) });
export type Proof = ValueOf<typeof proof>;

export const proofOf = ({ rand, xres }: { rand: Buffer; xres: Buffer }): Proof => ({
  rand: Buffer.from(rand),
  res: Buffer.from(xres.subarray(0, 4)),
});

/** A serving node's sessions, where they differ from its last report. */
export const Sessions = common.exchange(
  6,
  "Sessions",
  "report",
  {
    /** The node has lost every session that it reported before. */
    restarted: flag,
    /** Under the standard. `ageMs` is the time since the attach. */
    attached: list(struct({ imsi, ageMs: u32, proof })),
    left: list(imsi),
    /** Under the group protocols: a bit for each slot from `first`, a multiple of 8. The lowest bit comes first. */
    seats: list(struct({ gid: u32, first: u32, bits: bytes })),
  },
  {},
);

/** Its request's AVPs are added to a ULR that an edge has answered already. */
export const Answered = common.exchange(
  7,
  "Answered",
  "report",
  {
    ageMs: u48,
    /** Of the last vector that the edge gave for the subscriber, unless home has given one since. */
    proof: optional(proof),
    /** The `profileDigest` and `profileParts` of what the MME was told. */
    digest: octets(8),
    parts: u32,
  },
  {},
);

/** The most events in one report, of which a node sends about one a second. */
export const MAX_INCIDENTS = 256;

/** For subscribers' histories: the trouble that only the node has seen. */
export const Incidents = common.exchange(
  8,
  "Incidents",
  "report",
  {
    /** Each has an IMSI or a seat. `code` is of `Happened`, and `ageMs` is the time since its last repeat. */
    items: list(
      struct({
        imsi: optional(imsi),
        seat: optional(struct({ gid: u32, slot: u32 })),
        code: u8,
        count: u32,
        ageMs: u32,
      }),
    ),
    /** Refusals that are not among the items. */
    nameless: u32,
    /** Events that the node had no room for. */
    dropped: u32,
  },
  {},
);
