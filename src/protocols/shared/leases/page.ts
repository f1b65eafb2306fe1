import { imsiNumber, imsiOfNumber } from "../../../wire/identity.ts";
import type { Seat } from "../group.ts";

/** 16 bytes a member. */
export const PAGE_SLOTS = 4096;
export const KEY_BYTES = 16;

/** Members with consecutive slots and consecutive IMSIs. `offset` is the first one's slot within the page. */
export interface Run {
  offset: number;
  count: number;
  imsi: string;
}

/** The leases of up to `PAGE_SLOTS` members, for one epoch. */
export interface Page {
  number: number;
  /** The group's version when it was made. */
  version: number;
  revision?: number;
  idKey: Buffer;
  runs: Run[];
  keys: Buffer;
}

export interface Leased extends Seat {
  lease: Buffer;
  page: Page;
}

/** Fleets are mostly issued in ranges, so identities take next to no room. */
export function runsOf(seats: readonly Seat[]): Run[] {
  const runs: Run[] = [];
  for (const { slot, imsi } of seats) {
    const offset = slot % PAGE_SLOTS;
    const last = runs.at(-1);
    const follows = last?.imsi.length === imsi.length && Number(last.imsi) + last.count === Number(imsi);
    if (last && follows && last.offset + last.count === offset) last.count++;
    else runs.push({ offset, count: 1, imsi });
  }
  return runs;
}

interface Index {
  /** From a slot's offset to its run and to its place among the keys, each from 1. */
  runs: Uint16Array;
  places: Uint16Array;
}

/** Never stored: it is rebuilt when a page is first used. */
const indexes = new WeakMap<Page, Index>();

function indexOf(page: Page): Index {
  let index = indexes.get(page);
  if (index) return index;
  index = { runs: new Uint16Array(PAGE_SLOTS), places: new Uint16Array(PAGE_SLOTS) };
  let place = 0;
  for (const [number, { offset, count }] of page.runs.entries()) {
    index.runs.fill(number + 1, offset, offset + count);
    for (let at = offset; at < Math.min(offset + count, PAGE_SLOTS); at++) index.places[at] = ++place;
  }
  indexes.set(page, index);
  return index;
}

export function leaseAt(page: Page, offset: number): Buffer | undefined {
  const end = (indexOf(page).places[offset] as number) * KEY_BYTES;
  return end > 0 && end <= page.keys.length ? page.keys.subarray(end - KEY_BYTES, end) : undefined;
}

export function bySlot(page: Page, slot: number): Leased | undefined {
  const index = indexOf(page);
  const offset = slot % PAGE_SLOTS;
  const lease = leaseAt(page, offset);
  const run = page.runs[(index.runs[offset] as number) - 1];
  return lease && run && { slot, imsi: imsiOfNumber(imsiNumber(run.imsi) + offset - run.offset), lease, page };
}

export const byOffset = (page: Page, offset: number): Leased | undefined =>
  bySlot(page, page.number * PAGE_SLOTS + offset);

/** Pages of one term, by number. Each costs a look-up in the node's state, and most attaches need only two. */
export interface Shelf {
  count: number;
  at(number: number): Page | undefined;
}

/** The first that `look` makes something of. */
export function firstOn<T>(shelf: Shelf, look: (page: Page) => T | undefined): T | undefined {
  for (let number = 0; number < shelf.count; number++) {
    const page = shelf.at(number);
    const found = page && look(page);
    if (found !== undefined) return found;
  }
  return undefined;
}

/** The key of assigned identities, which every page of a term has. */
export const idKeyOn = (shelf: Shelf): Buffer | undefined => firstOn(shelf, ({ idKey }) => idKey);

/** The member in that slot, if its page is among these. */
export function seatedOn(shelf: Shelf, slot: number | undefined): Leased | undefined {
  if (slot === undefined || slot >= shelf.count * PAGE_SLOTS) return undefined;
  const page = shelf.at(Math.floor(slot / PAGE_SLOTS));
  return page && bySlot(page, slot);
}

export function forEachLease(page: Page, visit: (lease: Buffer, offset: number) => void): void {
  for (const { offset, count } of page.runs) {
    for (let at = offset; at < Math.min(offset + count, PAGE_SLOTS); at++) {
      const lease = leaseAt(page, at);
      if (lease) visit(lease, at);
    }
  }
}
