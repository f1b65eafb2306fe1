import { bytes, flag, list, octets, optional, struct, u8, u32, u48, type ValueOf } from "../../wire/fields.ts";
import { common } from "../../wire/vocabulary.ts";
import { slotRanges } from "./slots.ts";

// Every change to a group gives it a higher revision, and every grant bears the revision at which it was made. A
// roster says what has been voided at which revision, so a node can judge a grant in whatever order the two arrive.

const step = struct({
  revision: u48,
  /** What was granted for these members before this step is void: they have left, or have another key. */
  voided: slotRanges,
  /** These have come back or have another profile. Slots that are new show in `slots` alone. */
  changed: slotRanges,
  /** By number, the protocols whose earlier grants are void for every member. */
  protocols: list(u8),
});
export type Step = ValueOf<typeof step>;

const fields = {
  gid: u32,
  version: u32,
  /** By number, those that the asking network may use. There are none once the group is gone or closed to it. */
  protocols: list(u8),
  /** The slots whose members have left. */
  absent: slotRanges,
  /** Members' keys have been replaced. It is for nodes that do not read `changes`. */
  rekeyed: flag,
  /** The serving network that it is for. */
  snId: optional(octets(3)),
  /** What happened after revision `since`. Absent for a group that is gone. */
  changes: optional(
    struct({
      since: u48,
      revision: u48,
      slots: u32,
      /** Every grant from before this revision is void, as after a restore. Otherwise 0. */
      floor: u48,
      steps: list(step),
    }),
  ),
};
const roster = struct(fields);
/** Who may no longer get in under a group's grants. */
export type Roster = ValueOf<typeof roster>;

/** Asks for a group's roster, and to be sent every later one. Any grant asks for the latter too. */
export const Watch = common.exchange(1, "Watch", "lookup", { gid: u32, since: optional(u48) }, fields);
/** The one exchange that home starts. */
export const RosterPush = common.exchange(2, "Roster-Push", "report", fields, {});

/** A group's gid, from its name in UTF-8. Home refuses a network that the policy does not allow. */
export const Locate = common.exchange(5, "Locate", "lookup", { name: bytes }, { gid: u32 });
