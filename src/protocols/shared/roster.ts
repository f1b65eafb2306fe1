import { flag, list, struct, u8, u32, type ValueOf } from "../../wire/fields.ts";
import { common } from "../../wire/vocabulary.ts";

const fields = {
  gid: u32,
  version: u32,
  /** By number, those that the asking network may use. There are none once the group is gone or closed to it. */
  protocols: list(u8),
  /** The slots whose members have left, in order. */
  absent: list(struct({ first: u32, count: u32 })),
  /** Members' keys may have been replaced. */
  rekeyed: flag,
};
const roster = struct(fields);
/** Who may no longer get in under a group's grants. */
export type Roster = ValueOf<typeof roster>;

/** Asks for a group's roster, and to be sent every later one. Any grant asks for the latter too. */
export const Watch = common.exchange(1, "Watch", "lookup", { gid: u32 }, fields);
/** The one exchange that home starts. */
export const RosterPush = common.exchange(2, "Roster-Push", "report", fields, {});

export function rangesOf(slots: readonly number[]): Roster["absent"] {
  const ranges: Roster["absent"] = [];
  for (const slot of [...slots].sort((a, b) => a - b)) {
    const last = ranges.at(-1);
    if (last && last.first + last.count === slot) last.count++;
    else ranges.push({ first: slot, count: 1 });
  }
  return ranges;
}

export function bars(
  { protocols, absent }: Pick<Roster, "protocols" | "absent">,
  protocol: number,
  slot: number,
): boolean {
  if (!protocols.includes(protocol)) return true;
  for (let low = 0, high = absent.length; low < high; ) {
    const middle = (low + high) >>> 1;
    const { first, count } = absent[middle] as Roster["absent"][number];
    if (slot < first) high = middle;
    else if (slot < first + count) return true;
    else low = middle + 1;
  }
  return false;
}
