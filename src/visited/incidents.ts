import type { Env } from "../core/env.ts";
import { messageOf } from "../core/errors.ts";
import type { Logger } from "../core/log.ts";
import { background } from "../core/shared-calls.ts";
import type { Role } from "../core/task.ts";
import { Incidents, MAX_INCIDENTS } from "../protocols/shared/reports.ts";
import { Happened, isRefusal, REPEAT_MS, SUSPICIOUS_VECTORS } from "../subscription/events.ts";
import { HomeRefusal } from "../wire/diameter/failures.ts";
import { isImsi } from "../wire/identity.ts";
import type { HomeClient } from "./home-client.ts";

export const MAX_WAITING = 4096;
/** The subscribers that are watched until they get in. */
const MAX_WATCHED = 65_536;
const PAUSE_MS = 900;
const RETRY_MS = 5000;
/** After a home that does not take such reports. */
const SILENCE_MS = 600_000;
const MAX_U32 = 2 ** 32 - 1;

interface Who {
  imsi?: string | undefined;
  group?: { gid: number; slot: number } | undefined;
}

interface Waiting {
  who: Who;
  code: number;
  count: number;
  at: number;
}

const keyOf = ({ imsi, group }: Who): string => (group ? `${group.gid} ${group.slot}` : (imsi as string));

/** Tells home of the trouble that only this node sees, for subscribers' histories. While all goes well it sends nothing. */
export class IncidentReporter {
  readonly #env: Env;
  readonly #home: HomeClient;
  readonly #log: Logger;
  readonly #waiting = new Map<string, Waiting>();
  /** For each, its challenges since it last got in; `SUSPICIOUS_VECTORS` once home has been told of trouble. */
  readonly #watched = new Map<string, number>();
  #watchedSince: number;
  #nameless = 0;
  #dropped = 0;
  #sendAt = 0;

  constructor({ env, home, log }: { env: Env; home: HomeClient; log: Logger }) {
    this.#env = env;
    this.#home = home;
    this.#log = log;
    this.#watchedSince = env.uptime();
  }

  refused(who: Who | undefined, code: number): void {
    if (!who?.group && !isImsi(who?.imsi ?? "")) this.#nameless++;
    else this.#note(who as Who, code, 1);
  }

  /** A vector from stock, of which home knows nothing. */
  challenged(imsi: string): void {
    const count = (this.#watched.get(imsi) ?? 0) + 1;
    if (count < SUSPICIOUS_VECTORS) this.#watch(imsi, count);
    else this.#note({ imsi }, Happened.vector, count === SUSPICIOUS_VECTORS ? count : 1);
  }

  /** Home is told only if it has heard of trouble, since an attach that renews a session changes no bitmap. */
  proved(who: Who): void {
    if (this.#watched.size === 0) return;
    const key = keyOf(who);
    if ((this.#watched.get(key) ?? 0) >= SUSPICIOUS_VECTORS) this.#note(who, Happened.proved, 1);
    this.#watched.delete(key);
  }

  /** Call it at least once a second. */
  tick(): void {
    const now = this.#env.uptime();
    if (now - this.#watchedSince > REPEAT_MS) {
      this.#watchedSince = now;
      for (const [key, count] of this.#watched) if (count < SUSPICIOUS_VECTORS) this.#watched.delete(key);
    }
    if (now >= this.#sendAt && this.#waiting.size + this.#nameless + this.#dropped > 0) background(this.#send());
  }

  #watch(key: string, count: number): void {
    if (this.#watched.size >= MAX_WATCHED && !this.#watched.has(key)) this.#watched.clear();
    this.#watched.set(key, count);
  }

  #note(who: Who, code: number, count: number, at: number = this.#env.uptime()): void {
    const subject = keyOf(who);
    const key = `${subject} ${code}`;
    const old = this.#waiting.get(key);
    if (old) Object.assign(old, { count: old.count + count, at: Math.max(old.at, at) });
    else if (this.#waiting.size < MAX_WAITING) this.#waiting.set(key, { who, code, count, at });
    else {
      this.#dropped += count;
      if (isRefusal(code)) this.#nameless += count;
      return;
    }
    if (code !== Happened.proved) this.#watch(subject, SUSPICIOUS_VECTORS);
  }

  *#send(): Role<void> {
    const now = this.#env.uptime();
    const taken: Waiting[] = [];
    for (const [key, each] of this.#waiting) {
      this.#waiting.delete(key);
      if (taken.push(each) === MAX_INCIDENTS) break;
    }
    const items = taken.map(({ who: { imsi, group }, code, count, at }) => ({
      ...(group ? { seat: { gid: group.gid, slot: group.slot } } : { imsi }),
      ...{ code, count: Math.min(count, MAX_U32), ageMs: Math.min(Math.floor(now - at), MAX_U32) },
    }));
    const [nameless, dropped] = [Math.min(this.#nameless, MAX_U32), Math.min(this.#dropped, MAX_U32)];
    this.#nameless = this.#dropped = 0;
    this.#sendAt = Number.POSITIVE_INFINITY;
    try {
      if (this.#home.mayBeMuster) yield* this.#home.exchange(Incidents, { items, nameless, dropped });
      this.#sendAt = now + PAUSE_MS;
    } catch (error) {
      const lasting = error instanceof HomeRefusal && !error.transient;
      this.#sendAt = this.#env.uptime() + (lasting ? SILENCE_MS : RETRY_MS);
      if (lasting)
        this.#log.info({ cause: messageOf(error) }, "home does not take reports of refusals for its histories");
      this.#nameless += nameless;
      this.#dropped += dropped;
      for (const { who, code, count, at } of taken) this.#note(who, code, count, at);
    }
  }
}
