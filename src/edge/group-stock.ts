import type { Env } from "../core/env.ts";
import { standardProtocol } from "../protocols/registry.ts";
import { leadMs } from "../protocols/shared/renewal.ts";
import type { Page, Restock } from "../protocols/shared/stock.ts";
import type { Profile } from "../subscription/profile.ts";
import type { Rosters } from "../visited/rosters.ts";
import { type MemberStock, packVector, type StockedGroup, type VectorStock } from "./stock.ts";

const EPS_AKA = standardProtocol.vocabulary.id;
/** Lower than any revision, so every roster finds it void. */
const WITHDRAWN = -1;
/** A clock that is set back by less than this renews nothing. */
export const CLOCK_SLACK_MS = 5000;

/** Slots to ask home about, and how many vectors for each. */
export type Range = Omit<ReturnType<typeof Restock.request.decode>, "gid">;

export interface GroupStockParts {
  env: Env;
  stock: VectorStock;
  rosters: Rosters;
  /** A page has put a member that was held in this slot somewhere else. */
  displaced(gid: number, slot: number): void;
}

const decodeProfile = (json: Buffer | undefined): Profile | undefined => json && JSON.parse(json.toString());

/** One group's stock in one serving network, judged against the roster: what may be served, and what is missing. */
export class GroupStock {
  readonly gid: number;
  readonly #parts: GroupStockParts;
  /** Slots whose stock came from the state file. If that is an old copy, these vectors have been served before. */
  readonly #loaded: Set<number>;
  /** Slots whose profile home has changed, by its word to an MME. */
  readonly #outdated = new Set<number>();
  /** Slots that were dropped after the pages now on their way were asked for. */
  readonly #overtaken = new Set<number>();
  /** The revision at which home had no member for the slot. */
  readonly #vacant = new Map<number, number>();

  constructor(parts: GroupStockParts, gid: number) {
    this.#parts = parts;
    this.gid = gid;
    this.#loaded = new Set(parts.stock.seats(gid).keys());
  }

  /** Undefined while home gives no stock for the group. */
  get group(): StockedGroup | undefined {
    const group = this.#parts.stock.group(this.gid);
    return group?.prefetch ? group : undefined;
  }

  get slots(): number {
    const { group } = this;
    return group ? Math.max(group.slots, this.#parts.rosters.of(this.gid)?.slots ?? 0) : 0;
  }

  /** The roster's. */
  get revision(): number {
    return this.#parts.rosters.of(this.gid)?.revision ?? 0;
  }

  /** Whether the roster lets this network run the standard for the group. */
  get allowed(): boolean {
    return this.#parts.rosters.of(this.gid)?.protocols?.includes(EPS_AKA) ?? true;
  }

  /** The members for which an AIR could not be answered now. */
  get lacking(): number {
    let count = 0;
    for (let slot = 0, { slots } = this; slot < slots; slot++) {
      const held = this.#at(slot);
      if (held ? !this.isGood(held) || held.vectors.length === 0 : !this.#isEmpty(slot)) count++;
    }
    return count;
  }

  /** Whether it may be served. */
  isGood(held: MemberStock): boolean {
    return this.#parts.env.now() < held.expiresAt && !this.#isVoid(held.slot, held.revision);
  }

  /** Whether a challenge that was taken from this stock still counts. */
  stands(imsi: string, { slot, revision }: MemberStock): boolean {
    return !this.#isVoid(slot, revision) && this.#parts.stock.of(imsi)?.revision !== WITHDRAWN;
  }

  /** Whether it is better replaced first, if home is in reach. */
  isDoubtful(held: MemberStock): boolean {
    return this.#loaded.has(held.slot) || this.#hasOldProfile(held) || (this.group?.revision ?? 0) < this.revision;
  }

  /** Deletes what the roster has voided. Who sits in a slot is kept, unless the member has left. */
  purge(): void {
    const { stock, rosters } = this.#parts;
    if (!this.allowed) this.close();
    for (const [slot, imsi] of stock.seats(this.gid)) {
      const held = stock.of(imsi) as MemberStock;
      if (rosters.bars(EPS_AKA, this.gid, slot, held.revision)) stock.vacate(this.gid, slot);
      else if (held.vectors.length > 0 && this.#isVoid(slot, held.revision)) stock.set(imsi, { ...held, vectors: [] });
    }
  }

  /** Home gives no stock for the group. It is remembered, so that it is stocked again when home does. */
  close(): void {
    const { stock } = this.#parts;
    for (const slot of stock.seats(this.gid).keys()) stock.vacate(this.gid, slot);
    if (this.group) stock.setGroup({ ...this.group, prefetch: 0 });
    this.#loaded.clear();
  }

  drop(imsi: string, held: MemberStock, what: "vectors" | "profile" | "all"): void {
    this.#overtaken.add(held.slot);
    if (what === "profile") this.#outdated.add(held.slot);
    else this.#parts.stock.set(imsi, { ...held, vectors: [], revision: what === "all" ? WITHDRAWN : held.revision });
  }

  /** What to ask home for, so that these slots are as they should be. No page of theirs may be on its way. */
  wanted(from: number, to: number): Range[] {
    const { group } = this;
    const end = Math.min(to, this.slots);
    const byCount = new Map<number, number[]>();
    for (let slot = from; group && slot < end; slot++) {
      this.#overtaken.delete(slot);
      const count = this.#need(slot, group);
      if (count === undefined) continue;
      if (!byCount.has(count)) byCount.set(count, []);
      byCount.get(count)?.push(slot);
    }
    return [...byCount].map(([count, only]) => ({
      from,
      to: end,
      count,
      only: only.length < end - from ? only : undefined,
    }));
  }

  /** Stocks home's answer to `asked`, which bore this revision. */
  keep(page: Page, revision: number, asked: Pick<Range, "from" | "only">): void {
    const { stock, rosters } = this.#parts;
    const { gid, slots, prefetch } = page;
    rosters.watch(gid, revision);
    if (revision >= (this.group?.revision ?? 0)) {
      const lifetimeMs = page.lifetimeSeconds * 1000;
      stock.setGroup({ gid, slots, prefetch, lifetimeMs, revision, profile: decodeProfile(page.profile) });
    }
    const members = new Map(page.members.map((member) => [member.slot, member]));
    const only = asked.only && new Set(asked.only);
    for (let slot = asked.from; slot < Math.min(page.to, slots); slot++) {
      if (only?.has(slot) === false || this.#overtaken.has(slot)) continue;
      const member = members.get(slot);
      if (!member) {
        stock.vacate(gid, slot);
        this.#vacant.set(slot, revision);
      } else if (!this.#isVoid(slot, revision)) this.#add(member, page, revision);
    }
  }

  /** New vectors go behind those that are held, and push the oldest out of a full stock. */
  #add({ imsi, slot, profile, vectors }: Page["members"][number], page: Page, revision: number): void {
    const { env, stock, displaced } = this.#parts;
    const { gid } = this;
    const old = stock.of(imsi);
    const inPlace = old?.gid === gid && old.slot === slot;
    const adds = inPlace && vectors.length < page.prefetch && !this.#isVoid(slot, old.revision);
    const kept = adds && !this.#loaded.has(slot) ? old.vectors : [];
    stock.set(imsi, {
      gid,
      slot,
      profile: decodeProfile(profile),
      vectors: [...kept, ...vectors.map(packVector)].slice(-page.prefetch),
      expiresAt: inPlace && vectors.length === 0 ? old.expiresAt : env.now() + page.lifetimeSeconds * 1000,
      // The page may be ahead of the roster, which alone can say that the older vectors are still good.
      revision: old && kept.length > 0 ? Math.max(old.revision, Math.min(revision, this.revision)) : revision,
    });
    for (const marks of [this.#loaded, this.#outdated, this.#vacant]) marks.delete(slot);
    if (old && !inPlace) displaced(old.gid, old.slot);
  }

  /** The vectors to ask for: 0 for the profile alone, and undefined if the slot needs nothing. */
  #need(slot: number, { prefetch, lifetimeMs }: StockedGroup): number | undefined {
    const held = this.#at(slot);
    if (!held) return this.#isEmpty(slot) ? undefined : prefetch;
    const leftMs = held.expiresAt - this.#parts.env.now();
    const due = leftMs <= leadMs(lifetimeMs) || leftMs > lifetimeMs + CLOCK_SLACK_MS;
    const { length } = held.vectors;
    if (due || length === 0 || this.#loaded.has(slot) || this.#isVoid(slot, held.revision)) return prefetch;
    if (length <= prefetch / 2) return Math.ceil(prefetch / 2);
    return length > prefetch || this.#hasOldProfile(held) ? 0 : undefined;
  }

  #at(slot: number): MemberStock | undefined {
    const { stock } = this.#parts;
    const imsi = stock.seats(this.gid).get(slot);
    return imsi === undefined ? undefined : stock.of(imsi);
  }

  /** Whether the slot is known to have no member. */
  #isEmpty(slot: number): boolean {
    const { rosters } = this.#parts;
    if (rosters.bars(EPS_AKA, this.gid, slot, 0)) return true;
    const at = this.#vacant.get(slot);
    return at !== undefined && !rosters.isVoid(EPS_AKA, this.gid, at) && rosters.changedAt(this.gid, slot) <= at;
  }

  #isVoid(slot: number, revision: number): boolean {
    const { rosters } = this.#parts;
    return rosters.bars(EPS_AKA, this.gid, slot, revision) || rosters.isVoid(EPS_AKA, this.gid, revision, slot);
  }

  #hasOldProfile({ slot, revision }: MemberStock): boolean {
    return this.#outdated.has(slot) || revision < this.#parts.rosters.changedAt(this.gid, slot);
  }
}
