import { equal } from "../../crypto/bytes.ts";
import type { LookUp } from "../shared/leases/leases.ts";
import {
  byOffset,
  firstOn,
  forEachLease,
  idKeyOn,
  KEY_BYTES,
  type Leased,
  leaseAt,
  type Page,
  seatedOn,
} from "../shared/leases/page.ts";
import { slotOfId } from "./assigned-id.ts";
import { BLOCKS, COUNTED_IDS, countedId, IDS_PER_BLOCK, idBlock, idIn, searchedId } from "./keys.ts";
import type { Request } from "./messages.ts";

// How a serving node finds the member behind an identity. A counted one stays good whichever others have been used:
// if a later one ended it, a false cell that had held it back could ask the node whether the device has been there.

/**
 * Open addressing, from an identity's first two bytes. An entry has its next two bytes, and then its place among the
 * page's identities, from 1. Never stored: it is rebuilt when a page is first used.
 */
const indexes = new WeakMap<Page, Uint32Array>();

export const membersIn = ({ keys }: Page): number => keys.length / KEY_BYTES;

function indexOf(page: Page): Uint32Array {
  const known = indexes.get(page);
  if (known) return known;
  const index = new Uint32Array(2 ** Math.ceil(Math.log2(1.5 * COUNTED_IDS * membersIn(page) + 1)));
  const mask = index.length - 1;
  forEachLease(page, (lease, offset): void => {
    for (let number = 0; number < BLOCKS; number++) {
      const block = idBlock(lease, number);
      for (let at = 0; at < IDS_PER_BLOCK; at++) {
        const id = idIn(block, at);
        let cell = id.readUInt16BE(0) & mask;
        while (index[cell]) cell = (cell + 1) & mask;
        index[cell] = id.readUInt16BE(2) * 0x10000 + offset * COUNTED_IDS + number * IDS_PER_BLOCK + at + 1;
      }
    }
  });
  indexes.set(page, index);
  return index;
}

function byCountedId(page: Page, id: Buffer): Leased | undefined {
  const index = indexOf(page);
  const mask = index.length - 1;
  for (let cell = id.readUInt16BE(0) & mask; index[cell]; cell = (cell + 1) & mask) {
    const entry = index[cell] as number;
    if (entry >>> 16 !== id.readUInt16BE(2)) continue;
    const place = (entry & 0xffff) - 1;
    const offset = Math.floor(place / COUNTED_IDS);
    if (equal(id, countedId(leaseAt(page, offset) as Buffer, place % COUNTED_IDS))) return byOffset(page, offset);
  }
  return undefined;
}

/** Finds the member with this assigned or counted identity. Use it for one term only. */
export function byId(id: Buffer): LookUp {
  let assigned: { slot: number | undefined } | undefined;
  return (shelf): Leased | undefined => {
    const key = idKeyOn(shelf);
    if (!key) return undefined;
    assigned ??= { slot: slotOfId(key, id) };
    return seatedOn(shelf, assigned.slot) ?? firstOn(shelf, (page) => byCountedId(page, id));
  };
}

/** One hash a member. It does not stop early, since the time that it took would tell the slot. */
export function bySearch({ id, share }: Request): LookUp {
  return (shelf): Leased | undefined => {
    let found: Leased | undefined;
    for (let number = 0; number < shelf.count; number++) {
      const page = shelf.at(number);
      if (!page) continue;
      forEachLease(page, (lease, offset): void => {
        if (equal(id, searchedId(lease, share))) found = byOffset(page, offset);
      });
    }
    return found;
  };
}
