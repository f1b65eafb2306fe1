import { NumberTable } from "../../core/number-table.ts";
import type { LookUp } from "../shared/leases/leases.ts";
import { byOffset, firstOn, forEachLease, idKeyOn, type Leased, type Page, seatedOn } from "../shared/leases/page.ts";
import { slotOfTid } from "../shared/temporary-id.ts";
import { PID_BYTES, pidOf } from "./keys.ts";

/** From a pid to its offset. Never stored: it is rebuilt when a page is first used. */
const tables = new WeakMap<Page, NumberTable>();

/** 52 bits of a pid, which is all that a number holds. A false match fails at the MAC. */
const numberOf = (pid: Buffer): number => pid.readUIntBE(0, 6) * 16 + ((pid[6] as number) >> 4) + 1;

function tableOf(page: Page): NumberTable {
  const known = tables.get(page);
  if (known) return known;
  const table = new NumberTable(1);
  forEachLease(page, (lease, offset): void => table.set(numberOf(pidOf(lease)), 0, offset));
  tables.set(page, table);
  return table;
}

/** Finds the member with this pid or assigned identity. */
export function byId(id: Buffer): LookUp {
  return (shelf): Leased | undefined => {
    if (id.length !== PID_BYTES) {
      const key = idKeyOn(shelf);
      return key && seatedOn(shelf, slotOfTid(key, id));
    }
    return firstOn(shelf, (page): Leased | undefined => {
      const offset = tableOf(page).get(numberOf(id), 0);
      return offset === undefined ? undefined : byOffset(page, offset);
    });
  };
}
