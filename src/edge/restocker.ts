import { background, SharedCalls } from "../core/shared-calls.ts";
import { type Role, sleep } from "../core/task.ts";
import { type Roster, Watch } from "../protocols/shared/roster.ts";
import { Discover, MAX_LISTED } from "../protocols/shared/stock.ts";
import type { HomeClient } from "../visited/home-client.ts";
import { HomeRefusal } from "../wire/diameter/failures.ts";
import { everySlot, Pages, type PagesParts, renewalTime, theseSlots } from "./pages.ts";
import type { MemberStock, StockedGroup } from "./stock.ts";

/** How long, and how many, IMSIs are remembered as having no stock. */
const PLAIN_MS = 600_000;
const MAX_PLAIN = 200_000;
/** Low stocks are topped up together. */
const GATHER_MS = 500;
/** The pages that an unplaced subscriber waits for, in case it is on one, before home is asked about it. */
const HOPEFUL_PAGES = 4;

interface Question {
  imsi: string;
  placed: boolean;
}

type Discovery = ReturnType<typeof Discover.answer.decode>;

/** Behind a relay there may be another vendor's HSS, or a home that gives this edge no grants. Then nobody has stock. */
function* discover(home: HomeClient, request: ReturnType<typeof Discover.request.decode>): Role<Discovery> {
  try {
    return yield* home.exchange(Discover, request);
  } catch (error) {
    if (!(error instanceof HomeRefusal) || error.transient) throw error;
    return { places: [], from: 0 };
  }
}

/** Keeps one serving network's stocks filled. */
export class Restocker {
  readonly #parts: PagesParts;
  readonly #pages: Pages;
  readonly #calls = new SharedCalls();
  readonly #plain = new Map<string, number>();
  readonly #questions = new Set<Question>();
  /** For each group, the slots whose stocks are low. */
  readonly #low = new Map<number, Set<number>>();
  /** Groups that home is to be asked about again: for their roster, or only for their profiles. */
  readonly #outdated = new Map<number, "roster" | "profiles">();

  constructor(parts: PagesParts) {
    this.#parts = parts;
    this.#pages = new Pages(parts);
  }

  /** A member's held, fetched with its whole group if need be. Undefined for a subscriber that has no stock. */
  *stockOf(imsi: string): Role<MemberStock | undefined> {
    const { env, plmn, stocks } = this.#parts;
    const question = { imsi, placed: false };
    for (let waits = 0; ; ) {
      const held = stocks.of(plmn, imsi);
      if (held || (this.#plain.get(imsi) ?? 0) > env.now()) return held;
      if (this.#pages.filling.size > 0 && (question.placed || waits++ < HOPEFUL_PAGES)) yield* this.#pages.next();
      else if (question.placed) return undefined;
      else yield* this.#ask(question);
    }
  }

  /** Call it after taking from a held. */
  took(held: MemberStock): void {
    const { env, plmn, stocks } = this.#parts;
    const { gid } = held;
    const group = stocks.group(plmn, gid);
    if (group && !group.used) stocks.setGroup({ ...group, used: true });
    if (!group || held.vectors.length > group.prefetch / 2) return;
    this.#markLow(held);
    const topUp = (): Role<void> => this.#topUp(gid);
    background(
      this.#calls.share(`gather/${gid}`, function* (): Role<void> {
        yield* sleep(env, GATHER_MS);
        background(topUp());
      }),
    );
  }

  /** For a held that is empty. A top-up that is on its way may be without it, so it waits for two at most. */
  *refill(held: MemberStock): Role<void> {
    this.#markLow(held);
    for (let turn = 0; turn < 2 && this.#low.get(held.gid)?.has(held.slot); turn++) yield* this.#topUp(held.gid);
  }

  /** Does what home was out of reach for, and replaces stock that is about to expire. */
  *maintain({ gid }: StockedGroup): Role<void> {
    const { env, plmn, stocks } = this.#parts;
    yield* this.#catchUp(gid);
    if (this.#low.get(gid)?.size) yield* this.#topUp(gid);
    const group = stocks.group(plmn, gid);
    if (!group || group.renewAt > env.now()) return;
    if (group.used) {
      yield* this.#pages.fetch(gid, everySlot(group, group.prefetch));
      const fresh = stocks.group(plmn, gid);
      if (fresh) stocks.setGroup({ ...fresh, used: false, renewAt: renewalTime(env, fresh.lifetimeMs) });
    } else if (env.now() > group.renewAt + 2 * group.lifetimeMs) stocks.dropGroup(plmn, gid);
  }

  /** After a reconnection. */
  doubt(gid: number): void {
    this.#outdated.set(gid, "roster");
    background(this.#catchUp(gid));
  }

  /** Drops what a change at home has made worthless, and fetches the profiles again. */
  apply(roster: Roster): void {
    this.#pages.bar(roster);
    this.#plain.clear();
    if (!this.#outdated.has(roster.gid)) this.#outdated.set(roster.gid, "profiles");
    background(this.#catchUp(roster.gid));
  }

  #catchUp(gid: number): Role<void> {
    return this.#calls.share(`catch up/${gid}`, (): Role<void> => this.#askAgain(gid));
  }

  *#askAgain(gid: number): Role<void> {
    const { plmn, home, stocks } = this.#parts;
    for (let what = this.#outdated.get(gid); what; what = this.#outdated.get(gid)) {
      this.#outdated.delete(gid);
      try {
        if (what === "roster") this.#pages.bar(yield* home.exchange(Watch, { gid }));
        const group = stocks.group(plmn, gid);
        if (group) yield* this.#pages.fetch(gid, everySlot(group, 0));
      } catch (error) {
        this.#outdated.set(gid, "roster");
        throw error;
      }
    }
  }

  #markLow({ gid, slot }: MemberStock): void {
    this.#low.set(gid, (this.#low.get(gid) ?? new Set<number>()).add(slot));
  }

  #topUp(gid: number): Role<void> {
    const parts = this.#parts;
    const low = this.#low;
    const pages = this.#pages;
    return this.#calls.share(`top up/${gid}`, function* (): Role<void> {
      const group = parts.stocks.group(parts.plmn, gid);
      const slots = [...(low.get(gid) ?? [])];
      if (group) yield* pages.fetch(gid, theseSlots(group, slots, Math.ceil(group.prefetch / 2)));
      for (const slot of slots) low.get(gid)?.delete(slot);
    });
  }

  *#ask(question: Question): Role<void> {
    this.#questions.add(question);
    try {
      yield* this.#calls.share("discover", (): Role<void> => this.#discover());
    } finally {
      this.#questions.delete(question);
    }
  }

  /** One request for everyone who is waiting. */
  *#discover(): Role<void> {
    const { env, plmn, home, stocks } = this.#parts;
    // The requests of one burst arrive one by one.
    yield* sleep(env, 0);
    const asked = [...this.#questions].slice(0, MAX_LISTED);
    const request = { imsis: asked.map(({ imsi }) => imsi), filling: [...this.#pages.filling] };
    const { places, from, stock } = yield* discover(home, request);
    const isNew = new Map(places.map((place) => [place?.gid, !!place && !stocks.isLive(plmn, place.gid)]));
    if (stock) this.#pages.keep(stock);
    if (this.#plain.size > MAX_PLAIN) this.#plain.clear();
    for (const [at, question] of asked.entries()) {
      const place = places[at];
      question.placed = true;
      if (!place) this.#plain.set(question.imsi, env.now() + PLAIN_MS);
      if (!place || !isNew.get(place.gid)) continue;
      isNew.delete(place.gid);
      const ranges = everySlot(place, place.prefetch).flatMap((range) => {
        if (place.gid !== stock?.gid || range.from !== from) return [range];
        return stock.to < range.to ? [{ ...range, from: stock.to }] : [];
      });
      this.#pages.fill(place.gid, ranges);
    }
  }
}
