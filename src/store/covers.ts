import type { Cover } from "../protocols/shared/cover.ts";
import { includesSlot, rangesOf, type SlotRanges, unionOf } from "../protocols/shared/slots.ts";
import type { Change } from "./change.ts";
import { nodeOf, type Target } from "./deliveries.ts";
import type { Holder } from "./holders.ts";
import type { Reader } from "./sql/driver.ts";

/** One row has the covers of this many slots, so that a grant for one member rewrites little. */
const PAGE_SLOTS = 1024;

/** A cover that a node got under one protocol, at that revision of the group. */
export interface HeldCover extends Cover {
  protocol: string;
  revision: number;
}

function* byPage(slots: SlotRanges): Generator<[page: number, range: SlotRanges[number]]> {
  for (const { first, count } of slots) {
    for (let at = first, end = first + count; at < end; ) {
      const page = Math.floor(at / PAGE_SLOTS);
      const stop = Math.min(end, (page + 1) * PAGE_SLOTS);
      yield [page, { first: at, count: stop - at }];
      at = stop;
    }
  }
}

const slotsIn = (ranges: SlotRanges): number[] =>
  ranges.flatMap(({ first, count }) => Array.from({ length: count }, (_, at) => first + at));

/** A page keeps only what has not ended or been outdone, so it stays small however many grants are made. */
function withCover(held: readonly HeldCover[], cover: HeldCover, now: number): HeldCover[] {
  const startOf = ({ from = 0 }: Cover): number => Math.max(from, now);
  const kept: HeldCover[] = [];
  let { slots } = cover;
  for (const old of held) {
    if (old.until <= now) continue;
    if (old.until > cover.until || old.revision > cover.revision || startOf(old) < startOf(cover)) kept.push(old);
    else if (old.until === cover.until && old.revision === cover.revision && startOf(old) === startOf(cover)) {
      slots = unionOf([...old.slots, ...slots]);
    } else {
      const left = slotsIn(old.slots).filter((slot) => !includesSlot(cover.slots, slot));
      if (left.length > 0) kept.push({ ...old, slots: rangesOf(left) });
    }
  }
  return [...kept, { ...cover, slots }];
}

export async function addCovers(tx: Change, granted: readonly (readonly [Holder, HeldCover])[]): Promise<void> {
  const rows = new Map<string, { key: (string | number)[]; added: Map<string, HeldCover> }>();
  for (const [{ gid, to }, cover] of granted) {
    const terms = JSON.stringify({ ...cover, slots: undefined });
    for (const [page, range] of byPage(cover.slots)) {
      const key = [gid, nodeOf(to), to.plmn, cover.protocol, page];
      const row = rows.get(key.join(" ")) ?? { key, added: new Map() };
      rows.set(key.join(" "), row);
      if (!row.added.get(terms)?.slots.push(range)) row.added.set(terms, { ...cover, slots: [range] });
    }
  }
  for (const { key, added } of rows.values()) {
    const sql = "SELECT held FROM covers WHERE gid = ? AND node = ? AND plmn = ? AND protocol = ? AND page = ?";
    let held: HeldCover[] = JSON.parse((await tx.get<[string]>(sql, key))?.[0] ?? "[]");
    for (const cover of added.values()) {
      held = withCover(held, { ...cover, slots: unionOf(cover.slots) }, tx.now);
    }
    await tx.run(
      `INSERT INTO covers VALUES (?, ?, ?, ?, ?, ?)
       ON CONFLICT (gid, node, plmn, protocol, page) DO UPDATE SET held = excluded.held`,
      [...key, JSON.stringify(held)],
    );
  }
}

export async function readCovers(db: Reader, gid: number, to: Target): Promise<HeldCover[]> {
  const sql = "SELECT held FROM covers WHERE gid = ? AND node = ? AND plmn = ?";
  return (await db.all<[string]>(sql, [gid, nodeOf(to), to.plmn])).flatMap(([held]) => JSON.parse(held));
}
