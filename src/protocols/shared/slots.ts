import { list, struct, u32, type ValueOf } from "../../wire/fields.ts";

/** In order, and never overlapping. */
export const slotRanges = list(struct({ first: u32, count: u32 }));
export type SlotRanges = ValueOf<typeof slotRanges>;

/** For each range of slots, the group's revision at which something last happened to it. It is `Stored`. */
export type SlotRevisions = (SlotRanges[number] & { revision: number })[];

export const rangesOf = (slots: readonly number[]): SlotRanges => unionOf(slots.map((first) => ({ first, count: 1 })));

/** The slots of all these ranges, which may overlap and come in any order. */
export function unionOf(ranges: SlotRanges): SlotRanges {
  const union: SlotRanges = [];
  for (const { first, count } of ranges.toSorted((a, b) => a.first - b.first)) {
    const last = union.at(-1);
    if (last && first <= last.first + last.count) last.count = Math.max(last.count, first + count - last.first);
    else if (count > 0) union.push({ first, count });
  }
  return union;
}

/** The place of the first range that ends after this slot. */
function search(ranges: SlotRanges, slot: number): number {
  let low = 0;
  for (let high = ranges.length; low < high; ) {
    const middle = (low + high) >>> 1;
    const { first, count } = ranges[middle] as SlotRanges[number];
    if (first + count <= slot) low = middle + 1;
    else high = middle;
  }
  return low;
}

export function includesSlot(ranges: SlotRanges, slot: number): boolean {
  return (ranges[search(ranges, slot)]?.first ?? slot + 1) <= slot;
}

/** The latest revision among the slots `from <= slot < to`; 0 if nothing has happened to them. */
export function latestIn(revisions: SlotRevisions, from: number, to: number = from + 1): number {
  let latest = 0;
  for (let at = search(revisions, from); (revisions[at]?.first ?? to) < to; at++) {
    latest = Math.max(latest, (revisions[at] as SlotRevisions[number]).revision);
  }
  return latest;
}

/** Whether a slot with `from <= slot < to`, and in none of the `excepted` ranges, has a later revision than this. */
export function anyLaterOutside(
  revisions: SlotRevisions,
  than: number,
  { from, to }: { from: number; to: number },
  excepted: SlotRanges,
): boolean {
  for (let at = search(revisions, from); (revisions[at]?.first ?? to) < to; at++) {
    const { first, count, revision } = revisions[at] as SlotRevisions[number];
    if (revision <= than) continue;
    const start = Math.max(first, from);
    const cover = excepted[search(excepted, start)];
    if (!cover || cover.first > start || cover.first + cover.count < Math.min(first + count, to)) return true;
  }
  return false;
}

/** Gives these slots a later revision, in place. */
export function markSlots(revisions: SlotRevisions, ranges: SlotRanges, revision: number): void {
  for (const { first, count } of ranges) {
    const end = first + count;
    const from = search(revisions, first);
    let to = from;
    while ((revisions[to]?.first ?? end) < end) to++;
    const [head, tail] = to > from ? [revisions[from], revisions[to - 1]] : [];
    const before = head && head.first < first ? [{ ...head, count: first - head.first }] : [];
    const left = tail ? tail.first + tail.count - end : 0;
    const after = tail && left > 0 ? [{ ...tail, first: end, count: left }] : [];
    revisions.splice(from, to - from, ...before, { first, count, revision }, ...after);
  }
}
