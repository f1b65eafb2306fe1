import type { GroupIo } from "../protocol.ts";
import { absentSlots } from "./group.ts";
import { rangesOf, type SlotRanges } from "./slots.ts";

/** Whom one of home's answers lets a node admit without asking again, and for how long. Times are ms since 1970. */
export interface Cover {
  slots: SlotRanges;
  /** For a grant that is fetched ahead of its time. */
  from?: number | undefined;
  until: number;
  /** The most attaches of one member, where there is a limit. */
  attaches?: number | undefined;
}

/** The slots that have a member, from `first` and below `end`, that pass the test. */
export async function seatedSlots(
  io: GroupIo<unknown>,
  { first, end }: { first: number; end: number },
  passes: (slot: number) => boolean = (): boolean => true,
): Promise<SlotRanges> {
  const absent = await io.memo("absent slots", async () => new Set(absentSlots(await io.history())));
  const slots: number[] = [];
  for (let slot = first; slot < Math.min(end, io.group.slots); slot++) {
    if (!absent.has(slot) && passes(slot)) slots.push(slot);
  }
  return rangesOf(slots);
}
