import type { Env } from "../core/env.ts";
import { messageOf } from "../core/errors.ts";
import type { Logger } from "../core/log.ts";
import { background, SharedCalls } from "../core/shared-calls.ts";
import { all, type Role, sleep, wait } from "../core/task.ts";
import type { Roster } from "../protocols/shared/roster.ts";
import { Discover, MAX_LISTED, withKeys5g } from "../protocols/shared/stock.ts";
import type { Profile } from "../subscription/profile.ts";
import type { HomeClient } from "../visited/home-client.ts";
import { IncidentReporter } from "../visited/incidents.ts";
import { REWATCH_MS, Rosters } from "../visited/rosters.ts";
import type { StateTable } from "../visited/state-table.ts";
import { WarmGroups } from "../visited/warm-groups.ts";
import { ExperimentalResult } from "../wire/diameter/dictionary.ts";
import { DiameterError } from "../wire/diameter/error.ts";
import { HomeRefusal } from "../wire/diameter/failures.ts";
import type { Commits } from "./commits.ts";
import type { GroupStock } from "./group-stock.ts";
import { Restocker } from "./restocker.ts";
import { type MemberStock, type StockVector, unpackVector, VectorStock } from "./stock.ts";

/** How long, and how many, IMSIs are remembered as having no stock. */
const PLAIN_MS = 600_000;
const MAX_PLAIN = 200_000;
/** One that comes again after this long does not wait, but home is asked whether it has joined a group since. */
const RECHECK_MS = 5000;
/** The pages that an unknown subscriber waits for, in case it is on one, before home is asked about it. */
const HOPEFUL_PAGES = 4;
/** How long a request waits for home when there is stock to fall back on, and when there is none. */
const DOUBT_MS = 3000;
const EMPTY_MS = 8000;
const LOCATE_MS = 5000;

export interface NetworkParts {
  env: Env;
  plmn: string;
  home: HomeClient;
  table: StateTable;
  commits: Commits;
  warm: readonly string[];
  log: Logger;
  with5g: true | undefined;
}

interface Question {
  imsi: string;
  answered: boolean;
  gid?: number | undefined;
}

/** The groups that the edge serves in one serving network. A vector is bound to its network, so each has its own. */
export class Network {
  readonly incidents: IncidentReporter;
  readonly #parts: NetworkParts;
  readonly #stock: VectorStock;
  readonly #rosters: Rosters;
  readonly #warm: WarmGroups;
  readonly #restockers = new Map<number, Restocker>();
  readonly #calls = new SharedCalls();
  /** When home last said that each has no stock. */
  readonly #plain = new Map<string, number>();
  readonly #rechecks = new Set<string>();
  readonly #questions = new Set<Question>();
  readonly #waiters = new Set<() => void>();
  #locateAt = 0;
  #rewatchAt = 0;
  #complaint: string | undefined;

  constructor(parts: NetworkParts) {
    const { table, plmn, home, log, warm: names } = parts;
    this.#parts = parts;
    this.incidents = new IncidentReporter(parts);
    this.#stock = new VectorStock(table, plmn);
    this.#rosters = new Rosters({ state: table.scope(`roster/${plmn}`), home, onChange: this.#changed.bind(this) });
    this.#warm = new WarmGroups({ names, state: table.scope(`warm/${plmn}`), home, rosters: this.#rosters, log });
    for (const gid of this.#stock.gids) {
      this.#rosters.watch(gid);
      this.#restockerOf(gid);
    }
    this.reconnected();
  }

  get home(): HomeClient {
    return this.#parts.home;
  }

  get hasStock(): boolean {
    return this.#stock.gids.length > 0;
  }

  get lacking(): number {
    return [...this.#restockers.values()].reduce((sum, { stock }) => sum + stock.lacking, 0);
  }

  /** Takes a vector from stock. Undefined where home must answer. */
  *vector(imsi: string, for5g: boolean = false): Role<StockVector | undefined> {
    if (!this.#stock.of(imsi)) yield* this.#find(imsi);
    const held = yield* this.#current(imsi, 1);
    if (!held) return undefined;
    const restocker = this.#restockerOf(held.gid);
    const [packed, ...vectors] = restocker.stock.isGood(held) ? held.vectors : [];
    const vector = packed === undefined ? undefined : unpackVector(packed);
    if (vector && for5g && !vector.kausf) return undefined;
    if (vector) {
      this.#stock.set(imsi, { ...held, vectors });
      this.incidents.challenged(imsi);
      if (vectors.length <= (restocker.stock.group?.prefetch ?? 0) / 2) restocker.checkSoon(held.slot);
    } else if (restocker.trouble) {
      const what = held.vectors.length > 0 ? "has only expired vectors" : "has used up its vectors";
      const message = `the edge ${what} for IMSI ${imsi}, and can get no more: ${restocker.trouble}`;
      throw new DiameterError(ExperimentalResult.authenticationDataUnavailable, message, { experimental: true });
    }
    return vector;
  }

  /** Gives a check that the member's present stock has not been withdrawn, or its key replaced. */
  watch(imsi: string): () => boolean {
    const held = this.#stock.of(imsi);
    return (): boolean => !!held && this.#restockerOf(held.gid).stock.stands(imsi, held);
  }

  holds(imsi: string): boolean {
    return !!this.#stock.of(imsi);
  }

  /** The group's profile and the member's own. Undefined where home must answer. */
  *profiles(imsi: string): Role<(Profile | undefined)[] | undefined> {
    this.incidents.proved({ imsi });
    const held = yield* this.#current(imsi, 0);
    const stock = held && this.#restockerOf(held.gid).stock;
    return held && stock?.group && stock.isGood(held) ? [stock.group.profile, held.profile] : undefined;
  }

  /** Gives up part of a member's stock, which is then fetched again if home still offers it. */
  drop(imsi: string, what: Parameters<GroupStock["drop"]>[2]): void {
    const held = this.#stock.of(imsi);
    if (!held) return;
    const restocker = this.#restockerOf(held.gid);
    restocker.stock.drop(imsi, held, what);
    restocker.checkSoon(held.slot);
  }

  pushed(roster: Roster): Role<void> {
    return this.#rosters.pushed(roster);
  }

  reconnected(): void {
    this.#locateAt = this.#rewatchAt = Number.NEGATIVE_INFINITY;
    for (const restocker of this.#restockers.values()) {
      restocker.trouble = undefined;
      restocker.checkAll();
    }
    this.tick();
  }

  /** Call it every second. */
  tick(): void {
    const uptime = this.#parts.env.uptime();
    if (uptime >= this.#rewatchAt) {
      this.#rewatchAt = uptime + REWATCH_MS;
      this.#rosters.doubt();
    }
    this.#inBackground("catch up", (): Role<void> => this.#rosters.catchUp());
    if (uptime >= this.#locateAt) this.#inBackground("locate", (): Role<void> => this.#locate());
    if (this.#rechecks.size > 0) this.#inBackground("recheck", (): Role<void> => this.#recheck());
    for (const restocker of this.#restockers.values()) restocker.tick();
    this.incidents.tick();
  }

  stop(): void {
    for (const restocker of this.#restockers.values()) restocker.stop();
    this.#progressed();
  }

  #inBackground(key: string, work: () => Role<void>): void {
    if (!this.#calls.has(key)) background(this.#calls.share(key, (): Role<void> => this.#complaining(work())));
  }

  *#complaining(work: Role<void>): Role<void> {
    try {
      yield* work;
    } catch (error) {
      const { log, plmn } = this.#parts;
      const cause = messageOf(error);
      if (cause !== this.#complaint) log.warn({ plmn, cause }, "cannot ask home about groups for now");
      this.#complaint = cause;
    }
  }

  *#locate(): Role<void> {
    yield* this.#warm.locate();
    this.#locateAt = this.#parts.env.uptime() + LOCATE_MS;
    for (const gid of this.#warm.gids) if (!this.#restockers.has(gid)) this.#restockerOf(gid).checkAll();
  }

  #changed(gid: number): void {
    const restocker = this.#restockers.get(gid);
    this.#plain.clear();
    restocker?.stock.purge();
    restocker?.checkAll();
    this.#parts.commits.now();
  }

  #restockerOf(gid: number): Restocker {
    const restocker =
      this.#restockers.get(gid) ??
      new Restocker(
        {
          ...{ ...this.#parts, stock: this.#stock, rosters: this.#rosters },
          progressed: (): void => this.#progressed(),
          displaced: (from, slot): void => this.#restockerOf(from).checkSoon(slot),
        },
        gid,
      );
    this.#restockers.set(gid, restocker);
    return restocker;
  }

  /** A member's stock, after a wait for home if it is doubtful, or no good, or has fewer vectors than this. */
  *#current(imsi: string, vectors: number): Role<MemberStock | undefined> {
    const { env } = this.#parts;
    const start = env.uptime();
    for (let pages = 0; ; pages++) {
      const held = this.#stock.of(imsi);
      if (!held) return undefined;
      const restocker = this.#restockerOf(held.gid);
      const usable = restocker.stock.isGood(held) && held.vectors.length >= vectors;
      if (usable && (restocker.trouble || !restocker.stock.isDoubtful(held))) return held;
      if (pages === 0) restocker.checkFirst(held.slot);
      const leftMs = start + (usable ? DOUBT_MS : EMPTY_MS) - env.uptime();
      if (!restocker.running || leftMs <= 0) return this.#stock.of(imsi);
      if (yield* this.#progress(leftMs)) continue;
      // The requests that follow need not wait too.
      if (pages === 0) restocker.trouble ??= "home does not answer";
      return this.#stock.of(imsi);
    }
  }

  /** Returns once the subscriber has stock, or is known to get none. */
  *#find(imsi: string): Role<void> {
    const age = (): number => this.#parts.env.uptime() - (this.#plain.get(imsi) ?? -Infinity);
    if (age() >= RECHECK_MS && age() < PLAIN_MS && this.#rechecks.size < MAX_LISTED) this.#rechecks.add(imsi);
    const question: Question = { imsi, answered: false };
    for (let pages = 0; !this.#stock.of(imsi) && age() >= PLAIN_MS; ) {
      const hopeful = question.answered
        ? question.gid !== undefined && this.#restockerOf(question.gid).running
        : pages++ < HOPEFUL_PAGES && [...this.#restockers.values()].some((each) => each.running && !each.trouble);
      if (hopeful) yield* this.#progress(EMPTY_MS);
      else if (question.answered) return;
      else yield* this.#ask(question);
    }
  }

  /** Waits for the next page of any group, or the end of its loop. Returns false if the time ran out first. */
  #progress(ms: number): Role<boolean> {
    return wait<boolean>((resume) => {
      const waiter = (): void => resume(true);
      const timer = this.#parts.env.setTimer(ms, (): void => resume(false));
      this.#waiters.add(waiter);
      return (): void => {
        timer.cancel();
        this.#waiters.delete(waiter);
      };
    });
  }

  #progressed(): void {
    for (const waiter of [...this.#waiters]) waiter();
  }

  *#ask(question: Question): Role<void> {
    this.#questions.add(question);
    try {
      yield* this.#calls.share("discover", (): Role<void> => this.#discover());
    } finally {
      this.#questions.delete(question);
    }
  }

  *#recheck(): Role<void> {
    let open = Array.from(this.#rechecks, (imsi): Question => ({ imsi, answered: false }));
    this.#rechecks.clear();
    // A request that is already on its way does not have these.
    for (; open.length > 0; open = open.filter(({ answered }) => !answered)) {
      yield* all(open.map((question) => this.#ask(question)));
    }
  }

  /** One request for everyone who is waiting. */
  *#discover(): Role<void> {
    const { env, home } = this.#parts;
    // The requests of one burst arrive one by one.
    yield* sleep(env, 0);
    const asked = [...this.#questions].slice(0, MAX_LISTED);
    const filling = [...this.#restockers].flatMap(([gid, { stock, running }]) => (stock.group || running ? gid : []));
    let gids: (number | undefined)[] = [];
    try {
      const request = { imsis: asked.map(({ imsi }) => imsi), filling, with5g: this.#parts.with5g };
      const { places, from, stock, keys5g, stamp } = yield* home.exchange(Discover, request);
      gids = places.map((place) => place?.gid);
      if (stock) this.#restockerOf(stock.gid).adopt(withKeys5g(stock, keys5g), stamp?.revision ?? 0, from);
      for (const gid of new Set(gids)) {
        const restocker = gid === undefined || gid === stock?.gid ? undefined : this.#restockerOf(gid);
        if (!restocker?.running) restocker?.checkAll(true);
      }
    } catch (error) {
      // Behind a relay there may be another vendor's HSS, or a home that gives this edge no grants.
      if (!(error instanceof HomeRefusal) || error.transient) throw error;
    }
    if (this.#plain.size > MAX_PLAIN) this.#plain.clear();
    for (const [at, question] of asked.entries()) {
      Object.assign(question, { answered: true, gid: gids[at] });
      if (gids[at] === undefined) this.#plain.set(question.imsi, env.uptime());
    }
  }
}
