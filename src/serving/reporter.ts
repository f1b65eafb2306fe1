import type { Env } from "../core/env.ts";
import { hasCode, messageOf } from "../core/errors.ts";
import type { Logger } from "../core/log.ts";
import { background, SharedCalls } from "../core/shared-calls.ts";
import type { Role } from "../core/task.ts";
import { MAX_REPORTED, type Proof, SEATS_PER_PAGE, Sessions } from "../protocols/shared/reports.ts";
import type { HomeClient } from "../visited/home-client.ts";
import type { DeviceSession } from "./session.ts";
import type { SessionTable } from "./sessions.ts";

/** Seats wait for a lull, so that a whole storm costs one report, but no longer than the second figure. */
const LULL_MS = 3000;
const LONGEST_WAIT_MS = 60_000;
const RETRY_MS = 2000;
/** Half a kilobyte each. */
const PAGES_A_REPORT = 256;

type Report = ReturnType<typeof Sessions.request.decode>;

interface Parts {
  env: Env;
  home: HomeClient;
  sessions: SessionTable;
  log: Logger;
}

/** The slots of one page whose bits have changed: `from <= slot < to`. */
interface Span {
  gid: number;
  from: number;
  to: number;
}

function takeFirst<K, V>(map: Map<K, V>, count: number): [K, V][] {
  const taken: [K, V][] = [];
  for (const entry of map) if (taken.push(entry) === count) break;
  for (const [key] of taken) map.delete(key);
  return taken;
}

/**
 * Tells home whom this node serves. Sessions under the standard are reported at once, since home cancels them by IMSI.
 * Those under a group protocol end by the roster whether home knows of them or not, so a bit for each can wait.
 */
export class SessionReporter {
  readonly #parts: Parts;
  readonly #calls = new SharedCalls();
  /** By IMSI: the session, or undefined once it has ended. */
  readonly #standard = new Map<string, DeviceSession | undefined>();
  readonly #spans = new Map<number, Span>();
  #sending = new Set<string>();
  /** Home must forget what this node reported before. */
  #restarted = true;
  #seatsDue = false;
  #firstSeatAt = 0;
  #lastSeatAt = 0;
  #retryAt = 0;
  #complained = false;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Call it when a session begins, and when it ends. */
  note(session: DeviceSession): void {
    const { imsi, group } = session.identity;
    if (group) this.#mark({ gid: group.gid, from: group.slot, to: group.slot + 1 });
    else this.#standard.set(imsi as string, session.open ? session : undefined);
  }

  /** Whether home may not know yet of this subscriber's session. */
  owes(imsi: string): boolean {
    return this.#standard.has(imsi) || this.#sending.has(imsi);
  }

  /** Home is to forget what it was told, and learn of these sessions alone. */
  startOver(sessions: Iterable<DeviceSession>): void {
    this.#standard.clear();
    this.#spans.clear();
    for (const session of sessions) this.note(session);
    this.#restarted = this.#seatsDue = true;
  }

  reconnected(): void {
    this.#retryAt = 0;
  }

  /** Call it several times a second. */
  tick(): void {
    const now = this.#parts.env.uptime();
    const lull = now >= Math.min(this.#lastSeatAt + LULL_MS, this.#firstSeatAt + LONGEST_WAIT_MS);
    if (this.#spans.size > 0 && lull) this.#seatsDue = true;
    if (now >= this.#retryAt && this.#hasWork() && !this.#calls.has("")) background(this.#run());
  }

  /** Sends all that is left, and gives up at the first failure. */
  flush(): Role<void> {
    this.#seatsDue = true;
    return this.#run();
  }

  #hasWork(): boolean {
    return this.#restarted || this.#standard.size > 0 || (this.#seatsDue && this.#spans.size > 0);
  }

  #mark({ gid, from, to }: Span): void {
    this.#lastSeatAt = this.#parts.env.uptime();
    if (this.#spans.size === 0) this.#firstSeatAt = this.#lastSeatAt;
    const key = gid * 2 ** 20 + Math.floor(from / SEATS_PER_PAGE);
    const span = this.#spans.get(key);
    if (!span) this.#spans.set(key, { gid, from, to });
    else {
      span.from = Math.min(span.from, from);
      span.to = Math.max(span.to, to);
    }
  }

  /** One report at a time, so that home takes them in order. */
  #run(): Role<void> {
    return this.#calls.share("", this.#sendAll.bind(this));
  }

  *#sendAll(): Role<void> {
    const { env, log } = this.#parts;
    try {
      // What comes in meanwhile waits for the next tick, unless it fills a report.
      do if (this.#hasWork()) yield* this.#send();
      while (this.#standard.size >= MAX_REPORTED || this.#restarted || (this.#seatsDue && this.#spans.size > 0));
      this.#seatsDue = this.#complained = false;
    } catch (error) {
      this.#retryAt = env.uptime() + RETRY_MS;
      if (hasCode(error, "home-unreachable", "busy") || this.#complained) return;
      this.#complained = true;
      log.warn(
        { cause: messageOf(error) },
        "home does not take this node's reports, so it cannot end eps-aka sessions here; " +
          'upgrade home, or add "location" to the services of this peer',
      );
    }
  }

  *#send(): Role<void> {
    const { env, home } = this.#parts;
    const restarted = this.#restarted;
    const standard = takeFirst(this.#standard, MAX_REPORTED);
    const spans = this.#seatsDue ? takeFirst(this.#spans, PAGES_A_REPORT).map(([, span]) => span) : [];
    const report: Report = { restarted, attached: [], left: [], seats: spans.map((span) => this.#bitsOf(span)) };
    for (const [imsi, session] of standard) {
      if (!session) report.left.push(imsi);
      else {
        const ageMs = Math.min(Math.floor(env.uptime() - session.since), 2 ** 32 - 1);
        report.attached.push({ imsi, ageMs, proof: session.proof as Proof });
      }
    }
    this.#restarted = false;
    this.#seatsDue &&= this.#spans.size > 0;
    this.#sending = new Set(standard.map(([imsi]) => imsi));
    try {
      yield* home.exchange(Sessions, report);
    } catch (error) {
      this.#restarted ||= restarted;
      this.#seatsDue ||= spans.length > 0;
      for (const span of spans) this.#mark(span);
      for (const [imsi, session] of standard) if (!this.#standard.has(imsi)) this.#standard.set(imsi, session);
      throw error;
    } finally {
      this.#sending.clear();
    }
  }

  #bitsOf({ gid, from, to }: Span): Report["seats"][number] {
    const first = from - (from % 8);
    const bits = Buffer.alloc(Math.ceil((to - first) / 8));
    for (let at = 0; at < 8 * bits.length; at++) {
      if (this.#parts.sessions.ofSeat(gid, first + at)) (bits[at >> 3] as number) |= 1 << (at & 7);
    }
    return { gid, first, bits };
  }
}
