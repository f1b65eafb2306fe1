import { NumberTable } from "../../core/number-table.ts";
import { imsiNumber, imsiOfNumber } from "../../wire/identity.ts";
import type { Seat } from "../shared/group.ts";
import { pidOf } from "./keys.ts";
import { PAGE_SLOTS, type Run } from "./messages.ts";

const KEY_BYTES = 16;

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
  offsets?: NumberTable;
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

function leaseAt(page: Page, index: Index, offset: number): Buffer | undefined {
  const end = (index.places[offset] as number) * KEY_BYTES;
  return end > 0 && end <= page.keys.length ? page.keys.subarray(end - KEY_BYTES, end) : undefined;
}

export function bySlot(page: Page, slot: number): Leased | undefined {
  const index = indexOf(page);
  const offset = slot % PAGE_SLOTS;
  const lease = leaseAt(page, index, offset);
  const run = page.runs[(index.runs[offset] as number) - 1];
  return lease && run && { slot, imsi: imsiOfNumber(imsiNumber(run.imsi) + offset - run.offset), lease, page };
}

/** 52 bits of a pid, which is all that a number holds. A false match fails at the MAC. */
const numberOf = (pid: Buffer): number => pid.readUIntBE(0, 6) * 16 + ((pid[6] as number) >> 4) + 1;

export function byPid(page: Page, pid: Buffer): Leased | undefined {
  const index = indexOf(page);
  if (!index.offsets) {
    index.offsets = new NumberTable(1);
    for (let offset = 0; offset < PAGE_SLOTS; offset++) {
      const lease = leaseAt(page, index, offset);
      if (lease) index.offsets.set(numberOf(pidOf(lease)), 0, offset);
    }
  }
  const offset = index.offsets.get(numberOf(pid), 0);
  return offset === undefined ? undefined : bySlot(page, page.number * PAGE_SLOTS + offset);
}
