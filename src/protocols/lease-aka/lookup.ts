import { NumberTable } from "../../core/number-table.ts";
import type { LookUp } from "../shared/leases/leases.ts";
import { byOffset, forEachLease, type Leased, type Page, seatedIn } from "../shared/leases/page.ts";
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
  return (pages: readonly Page[]): Leased | undefined => {
    if (id.length !== PID_BYTES) return pages[0] && seatedIn(pages, slotOfTid(pages[0].idKey, id));
    for (const page of pages) {
      const offset = tableOf(page).get(numberOf(id), 0);
      if (offset !== undefined) return byOffset(page, offset);
    }
    return undefined;
  };
}
