import type { Env } from "../core/env.ts";
import { hasCode } from "../core/errors.ts";
import { all, type Role, Task, wait } from "../core/task.ts";
import { standardProtocol } from "../protocols/registry.ts";
import { leadMs } from "../protocols/shared/renewal.ts";
import type { Roster } from "../protocols/shared/roster.ts";
import { includesSlot } from "../protocols/shared/slots.ts";
import { pageSlots, Restock, type Stock } from "../protocols/shared/stock.ts";
import type { HomeClient } from "../visited/home-client.ts";
import type { StockedGroup, VectorStock } from "./stock.ts";

/** More pages set out at once while they come back this quickly, so the last never times out on a narrow link. */
const QUICK_MS = 2000;
const MOST_AT_ONCE = 32;

export interface PagesParts {
  env: Env;
  plmn: string;
  home: HomeClient;
  stocks: VectorStock;
}

type Range = Omit<ReturnType<typeof Restock.request.decode>, "gid">;
type Extent = Pick<StockedGroup, "slots" | "prefetch">;

export const renewalTime = (env: Env, lifetimeMs: number): number => env.now() + lifetimeMs - leadMs(lifetimeMs);

export function everySlot({ slots, prefetch }: Extent, count: number): Range[] {
  const step = pageSlots(prefetch);
  const length = Math.max(1, Math.ceil(slots / step));
  return Array.from({ length }, (_, page) => ({ from: page * step, to: (page + 1) * step, count }));
}

export function theseSlots({ prefetch }: Extent, slots: readonly number[], count: number): Range[] {
  const step = pageSlots(prefetch);
  const ranges = new Map<number, Range & { only: number[] }>();
  for (const slot of slots) {
    const from = slot - (slot % step);
    const range = ranges.get(from) ?? { from, to: from + step, count, only: [] };
    range.only.push(slot);
    ranges.set(from, range);
  }
  return [...ranges.values()];
}

/** Fetches stock from home, a page at a time, and stocks it. */
export class Pages {
  /** Newly found groups whose pages are on their way. */
  readonly filling = new Set<number>();
  readonly #parts: PagesParts;
  readonly #rosters = new Map<number, Roster>();
  #waiters = new Set<() => void>();

  constructor(parts: PagesParts) {
    this.#parts = parts;
  }

  /** Waits until a page has come, or a group has given up on its pages. */
  next(): Role<void> {
    return wait<void>((resume) => {
      const waiters = this.#waiters;
      waiters.add(resume);
      return (): void => void waiters.delete(resume);
    });
  }

  fill(gid: number, ranges: Range[]): void {
    if (ranges.length === 0 || this.filling.has(gid)) return;
    this.filling.add(gid);
    new Task(this.fetch(gid, ranges), (): void => {
      this.filling.delete(gid);
      this.#wake();
    }).start();
  }

  /** A group that home no longer offers is dropped. */
  *fetch(gid: number, ranges: Range[]): Role<void> {
    const { env, plmn, stocks } = this.#parts;
    try {
      for (let width = 2; ranges.length > 0; ) {
        const start = env.now();
        yield* all(ranges.splice(0, width).map((range) => this.#fetchRange(gid, range)));
        width = env.now() - start < QUICK_MS ? Math.min(2 * width, MOST_AT_ONCE) : Math.ceil(width / 2);
      }
    } catch (error) {
      if (!hasCode(error, "not-allowed", "unknown-group")) throw error;
      stocks.dropGroup(plmn, gid);
    }
  }

  keep(stock: Stock): void {
    const { env, plmn, stocks } = this.#parts;
    // The page may have been made before a removal that overtook it.
    const members = stock.members.filter(({ slot }) => !this.#bars(stock.gid, slot));
    stocks.add(plmn, { ...stock, members }, renewalTime(env, stock.lifetimeSeconds * 1000));
  }

  bar(roster: Roster): void {
    const { plmn, stocks } = this.#parts;
    this.#rosters.set(roster.gid, roster);
    if (roster.rekeyed) stocks.dropGroup(plmn, roster.gid);
    else stocks.dropWhere(plmn, roster.gid, (slot) => this.#bars(roster.gid, slot));
  }

  #bars(gid: number, slot: number): boolean {
    const roster = this.#rosters.get(gid);
    return (
      !!roster && (!roster.protocols.includes(standardProtocol.vocabulary.id) || includesSlot(roster.absent, slot))
    );
  }

  *#fetchRange(gid: number, range: Range): Role<void> {
    for (let { from } = range; from < range.to; ) {
      const { stock } = yield* this.#parts.home.exchange(Restock, { ...range, gid, from });
      this.keep(stock);
      this.#wake();
      from = stock.to > from ? stock.to : range.to;
    }
  }

  #wake(): void {
    const waiters = this.#waiters;
    this.#waiters = new Set();
    for (const resume of waiters) resume();
  }
}
