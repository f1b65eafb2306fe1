import { bytes, imsi, list, octets, optional, struct, u8, u32, type ValueOf } from "../../wire/fields.ts";
import { common } from "../../wire/vocabulary.ts";

/** The most vectors a device that an edge may hold. */
export const MAX_PREFETCH = 32;
/** The most IMSIs or slots in one request. */
export const MAX_LISTED = 4096;

const vector = struct({ rand: octets(16), xres: bytes, autn: octets(16), kasme: octets(32) });

/** Vectors and profiles for the members of one range of slots. A profile is JSON, and absent where it is inherited. */
const stock = struct({
  gid: u32,
  /** The range ends before this slot. Home may end it earlier than was asked. */
  to: u32,
  slots: u32,
  prefetch: u8,
  lifetimeSeconds: u32,
  profile: optional(bytes),
  members: list(struct({ imsi, slot: u32, profile: optional(bytes), vectors: list(vector) })),
});
export type Stock = ValueOf<typeof stock>;

/**
 * Which of these subscribers are in a group that has opted in. The first such member's page comes along, unless the
 * edge is `filling` its group already.
 */
export const Discover = common.exchange(
  3,
  "Discover",
  "grant",
  { imsis: list(imsi), filling: list(u32) },
  { places: list(optional(struct({ gid: u32, slots: u32, prefetch: u8 }))), from: u32, stock: optional(stock) },
);

/** `count` vectors for each member in the range, or only for those in `only`. */
export const Restock = common.exchange(
  4,
  "Restock",
  "grant",
  { gid: u32, from: u32, to: u32, count: u8, only: optional(list(u32)) },
  { stock },
);

/** The slots of a page, which is about 128 kB: five seconds of a 256 kbit/s link. */
export const pageSlots = (prefetch: number): number => Math.floor(131_072 / (16 + 73 * Math.max(1, prefetch)));
