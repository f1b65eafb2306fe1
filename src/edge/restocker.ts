import type { Timer } from "../core/env.ts";
import { hasCode, messageOf } from "../core/errors.ts";
import type { Logger } from "../core/log.ts";
import { all, type Role, Task } from "../core/task.ts";
import { leadMs } from "../protocols/shared/renewal.ts";
import { type Page, pageSlots, Restock, withKeys5g } from "../protocols/shared/stock.ts";
import type { HomeClient } from "../visited/home-client.ts";
import { CLOCK_SLACK_MS, GroupStock, type GroupStockParts, type Range } from "./group-stock.ts";

/** More pages set out at once while they come back this quickly, so the last never times out on a narrow link. */
const QUICK_MS = 2000;
const MOST_AT_ONCE = 32;
/** Low stocks are topped up together. */
const GATHER_MS = 500;
/** Asks for no member. The answer still has the group's size, settings and profile. */
const GROUP_ALONE: Range = { from: 0, to: 0, count: 0, only: [] };

export interface RestockerParts extends GroupStockParts {
  home: HomeClient;
  log: Logger;
  with5g: true | undefined;
  /** A page has come, or the loop has ended. */
  progressed(): void;
}

/** One group's loop: it fetches whatever its stock lacks, a few pages at a time, until nothing is left. */
export class Restocker {
  readonly stock: GroupStock;
  /** Why home seems out of reach, until a page comes. */
  trouble: string | undefined;
  readonly #parts: RestockerParts;
  /** A slot of each page to look at: those that a request waits for, the rest, and those that are being gathered. */
  readonly #urgent = new Set<number>();
  readonly #due = new Set<number>();
  readonly #gathered = new Set<number>();
  #groupDue = false;
  #task: Task<void> | undefined;
  #gathering: Timer | undefined;
  #stopped = false;
  #checked = { now: 0, uptime: 0 };

  constructor(parts: RestockerParts, gid: number) {
    this.#parts = parts;
    this.stock = new GroupStock(parts, gid);
  }

  get running(): boolean {
    return this.#task !== undefined;
  }

  /** Looks at every member. `suspect`: the group itself may have changed, though no roster has said so. */
  checkAll(suspect: boolean = false): void {
    const { group, revision } = this.stock;
    this.#groupDue ||= suspect || !group || group.revision < revision;
    this.#markAll();
    this.#start();
  }

  /** Looks at this member shortly, with any others that come up meanwhile. */
  checkSoon(slot: number): void {
    if (this.#stopped) return;
    this.#gathered.add(this.#pageOf(slot));
    this.#gathering ??= this.#parts.env.setTimer(GATHER_MS, (): void => {
      this.#gathering = undefined;
      for (const page of this.#gathered) this.#due.add(page);
      this.#gathered.clear();
      this.#start();
    });
  }

  checkFirst(slot: number): void {
    this.#urgent.add(this.#pageOf(slot));
    this.#start();
  }

  /** A page that came with the group's discovery. */
  adopt(page: Page, revision: number, from: number): void {
    // Two pages for one member could arrive out of order, and so would their SQNs.
    if (!this.running && !this.stock.group) this.stock.keep(page, revision, { from, only: undefined });
    this.checkAll();
  }

  /** Call it every second. It tries again after a failure, and finds stock that is about to expire. */
  tick(): void {
    const { env } = this.#parts;
    const passed = env.uptime() - this.#checked.uptime;
    const stepped = Math.abs(env.now() - this.#checked.now - passed) > CLOCK_SLACK_MS;
    const { group } = this.stock;
    if (group && (stepped || passed >= leadMs(group.lifetimeMs) / 4)) this.#markAll();
    this.#start();
  }

  stop(): void {
    this.#stopped = true;
    this.#gathering?.cancel();
    this.#task?.cancel();
    this.#task = undefined;
  }

  get #step(): number {
    return pageSlots(this.stock.group?.prefetch ?? 0);
  }

  #pageOf(slot: number): number {
    return slot - (slot % this.#step);
  }

  #markAll(): void {
    const { env } = this.#parts;
    this.#checked = { now: env.now(), uptime: env.uptime() };
    for (let slot = 0; slot < this.stock.slots; slot += this.#step) this.#due.add(slot);
  }

  #start(): void {
    if (this.#task || this.#stopped || !(this.#groupDue || this.#urgent.size + this.#due.size > 0)) return;
    this.#task = new Task(this.#work(), (error): void => {
      this.#task = undefined;
      if (error) {
        const cause = messageOf(error);
        if (!this.trouble) this.#parts.log.warn({ gid: this.stock.gid, cause }, "cannot restock a group for now");
        this.trouble = cause;
        this.#groupDue = true;
        this.#markAll();
      }
      this.#parts.progressed();
    });
    this.#task.start();
  }

  *#work(): Role<void> {
    const { env, log } = this.#parts;
    for (let width = 2, ranges = this.#next(width); ranges.length > 0; ranges = this.#next(width)) {
      const start = env.uptime();
      try {
        yield* all(ranges.map((range) => this.#fetch(range)));
      } catch (error) {
        if (!hasCode(error, "not-allowed", "unknown-group")) throw error;
        log.warn({ gid: this.stock.gid, cause: messageOf(error) }, "home gives no stock for a group");
        this.trouble = undefined;
        this.stock.close();
      }
      width = env.uptime() - start < QUICK_MS ? Math.min(2 * width, MOST_AT_ONCE) : Math.ceil(width / 2);
    }
  }

  #next(width: number): Range[] {
    const ranges: Range[] = [];
    const pages = new Set<number>();
    for (const queue of [this.#urgent, this.#due]) {
      for (const slot of queue) {
        if (ranges.length >= width) break;
        queue.delete(slot);
        const from = this.#pageOf(slot);
        if (!pages.has(from)) ranges.push(...this.stock.wanted(from, from + this.#step));
        pages.add(from);
      }
    }
    if (ranges.length === 0 && this.#groupDue && this.stock.allowed) ranges.push(GROUP_ALONE);
    this.#groupDue = false;
    return ranges;
  }

  *#fetch(range: Range): Role<void> {
    const { home, rosters, progressed, with5g } = this.#parts;
    const { stock } = this;
    const { gid } = stock;
    const shape = (): string => `${stock.slots} ${stock.group?.prefetch} ${stock.group?.lifetimeMs}`;
    let { from } = range;
    do {
      const heard = stock.revision;
      const { stock: page, keys5g, stamp } = yield* home.exchange(Restock, { ...range, gid, from, with5g });
      const before = shape();
      this.trouble = undefined;
      stock.keep(withKeys5g(page, keys5g), stamp?.revision ?? 0, { from, only: range.only });
      if (shape() !== before) this.#markAll();
      progressed();
      // Home's database has gone back. Asking for the roster makes home void all that it granted before.
      if (stamp && stamp.revision < heard) yield* rosters.ask(gid);
      from = page.to > from ? page.to : range.to;
    } while (from < range.to);
  }
}
