import { bytes, flag, imsi, list, octets, optional, struct, u8, u32, type ValueOf } from "../../wire/fields.ts";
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
 * For an edge that asks with `with5g`: the 5G keys of each member's vectors, in the page's order. So one challenge serves
 * either generation, once, and a device that alternates meets its SQNs in order.
 */
const keys5g = optional(list(list(struct({ xresStar: octets(16), kausf: octets(32) }))));
export type Keys5g = NonNullable<ValueOf<typeof keys5g>>[number][number];

/** A page as home makes it and as an edge keeps it. */
export interface Page extends Omit<Stock, "members"> {
  members: (Omit<Stock["members"][number], "vectors"> & { vectors: (ValueOf<typeof vector> & Partial<Keys5g>)[] })[];
}

export const keys5gOf = ({ members }: Page): Keys5g[][] => members.map(({ vectors }) => vectors as Keys5g[]);

export function withKeys5g(page: Stock, keys: Keys5g[][] | undefined): Page {
  if (!keys) return page;
  const members = page.members.map((member, at) => ({
    ...member,
    vectors: member.vectors.map((each, index) => ({ ...each, ...keys[at]?.[index] })),
  }));
  return { ...page, members };
}

/**
 * Which of these subscribers are in a group that has opted in. The first such member's page comes along, unless the
 * edge is `filling` its group already.
 */
export const Discover = common.exchange(
  3,
  "Discover",
  "grant",
  { imsis: list(imsi), filling: list(u32), with5g: optional(flag) },
  { places: list(optional(struct({ gid: u32, slots: u32, prefetch: u8 }))), from: u32, stock: optional(stock), keys5g },
);

/** `count` vectors for each member in the range, or only for those in `only`. */
export const Restock = common.exchange(
  4,
  "Restock",
  "grant",
  { gid: u32, from: u32, to: u32, count: u8, only: optional(list(u32)), with5g: optional(flag) },
  { stock, keys5g },
);

/** The slots of a page, which is about 128 kB: five seconds of a 256 kbit/s link. */
export const pageSlots = (prefetch: number): number => Math.floor(131_072 / (16 + 73 * Math.max(1, prefetch)));
