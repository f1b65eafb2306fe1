import { sameHost } from "../core/address.ts";
import type { Env } from "../core/env.ts";
import { MusterError } from "../core/errors.ts";
import { extended } from "../core/extended.ts";
import type { Logger } from "../core/log.ts";
import { background, SharedCalls } from "../core/shared-calls.ts";
import { all, type Role, sleep } from "../core/task.ts";
import type { ServingState } from "../protocols/protocol.ts";
import { Answered, type Proof } from "../protocols/shared/reports.ts";
import type { StateTable } from "../visited/state-table.ts";
import { resultOf } from "../wire/diameter/answer.ts";
import { decodeMessage } from "../wire/diameter/codec.ts";
import { ResultCode } from "../wire/diameter/dictionary.ts";
import { failureIn } from "../wire/diameter/failures.ts";
import type { HomeLink } from "../wire/link.ts";
import type { Mme } from "./mmes.ts";
import { send, withAvps } from "./relay.ts";
import { NEVER } from "./stock.ts";

const AT_ONCE = 64;
const AFTER_REFUSAL_MS = 4000;
const RIGHTS = "`relay: true`, the service `location` and its MMEs' serving networks";

/** A ULR that the edge has answered. The first release stored only the request and its MME. */
export interface Report extends Mme {
  request: Buffer;
  at: number;
  proof?: Proof | undefined;
  told?: { digest: Buffer; parts: number } | undefined;
  /** A PUR, to send once home has the request. */
  purge?: Buffer | undefined;
}

interface Parts {
  env: Env;
  table: StateTable;
  home: HomeLink;
  enterprise: number;
  log: Logger;
  /** Home does not know the subscriber, and will not tell the MME itself. */
  unknown(imsi: string, mme: Mme): void;
}

/** Location updates on their way home, for as long as that takes. Only a subscriber's latest is kept. */
export class Reports {
  readonly #parts: Parts;
  readonly #state: ServingState;
  /** For each, the uptime at which it was answered, so that a step of the clock does not change its age. */
  readonly #due = new Map<string, number>();
  readonly #calls = new SharedCalls();
  /** Why home last turned a report down, until it takes one. */
  #refusal: string | undefined;
  #retryAt = Number.NEGATIVE_INFINITY;

  constructor(parts: Parts) {
    const { env, table } = parts;
    this.#parts = parts;
    this.#state = table.scope("report");
    for (const [imsi, report] of table.within<Report>("report")) {
      const at = report.at ?? env.now();
      if (report.at === undefined) this.#state.set(imsi, { ...report, at }, NEVER);
      this.#due.set(imsi, env.uptime() - Math.max(0, env.now() - at));
    }
  }

  get size(): number {
    return this.#due.size;
  }

  /** The MME whose update home has yet to get. */
  waitingAt(imsi: string): Mme | undefined {
    return this.#state.get<Report>(imsi);
  }

  waitsFor(imsi: string, host: string): boolean {
    return sameHost(this.waitingAt(imsi)?.host ?? "", host);
  }

  add(imsi: string, report: Omit<Report, "at">): void {
    const { env } = this.#parts;
    this.#state.set(imsi, extended(report, { at: env.now() }), NEVER);
    this.#due.set(imsi, env.uptime());
    if (!this.#refusal) background(this.deliverAll());
  }

  /** The node has let the subscriber go. Home hears of its arrival first, so that it cancels the node before. */
  purged(imsi: string, node: Mme, purge: Buffer): void {
    const waiting = this.#state.get<Report>(imsi);
    if (!waiting) this.add(imsi, { ...node, request: purge });
    else if (sameHost(waiting.host, node.host)) this.#state.set(imsi, { ...waiting, purge }, NEVER);
  }

  /** Call it every second. */
  retry(): void {
    if (this.#parts.env.uptime() >= this.#retryAt) background(this.deliverAll());
  }

  /** Stops at the first that home does not take, and leaves the rest for the next time. */
  deliverAll(): Role<void> {
    return this.#calls.share("all", (): Role<void> => this.#drain());
  }

  /** Whatever else is said of a subscriber must reach home after its location. */
  *deliver(imsi: string): Role<void> {
    while (this.#due.has(imsi)) yield* this.#calls.share(imsi, (): Role<void> => this.#send(imsi));
  }

  *#drain(): Role<void> {
    const due = this.#due;
    const deliver = this.deliver.bind(this);
    function* lane(imsis: Iterator<string>): Role<void> {
      for (let next = imsis.next(); !next.done; next = imsis.next()) yield* deliver(next.value);
    }
    while (due.size > 0) {
      // Those that come in the same moment set out together.
      yield* sleep(this.#parts.env, 0);
      const imsis = due.keys();
      yield* all(Array.from({ length: Math.min(AT_ONCE, due.size) }, () => lane(imsis)));
    }
  }

  *#send(imsi: string): Role<void> {
    const { env, home, enterprise, log } = this.#parts;
    const report = this.#state.get<Report>(imsi) as Report;
    const since = this.#due.get(imsi) as number;
    // No profile has this digest, so home sends the present one.
    const { proof, told = { digest: Buffer.alloc(8), parts: 0 } } = report;
    const answered = Answered.request.encode({ ageMs: Math.floor(env.uptime() - since), proof, ...told }, enterprise);
    const { avps } = decodeMessage(yield* send(home, withAvps(report.request, answered)));
    const failure = failureIn(avps);
    const { code } = resultOf(avps);
    // Home takes a report of any subscriber, so it is the edge that is not allowed.
    if (failure && (failure.transient || failure.code === "not-allowed" || code === ResultCode.unableToComply)) {
      const advice = failure.code === "not-allowed" ? `. In home's list of peers, this edge needs ${RIGHTS}` : "";
      if (this.#refusal !== failure.code) log.warn({ cause: failure.message }, `location updates wait${advice}`);
      this.#refusal = failure.code;
      this.#retryAt = env.uptime() + AFTER_REFUSAL_MS;
      // To the back of the queue, so that it does not hold up those that home would take.
      const latest = this.#due.get(imsi) as number;
      this.#due.delete(imsi);
      this.#due.set(imsi, latest);
      throw new MusterError("home-unreachable", `an earlier location update waits: ${failure.message}`);
    }
    this.#refusal = undefined;
    if (this.#state.get(imsi) !== report) return;
    if (report.purge && !failure)
      return this.#state.set(imsi, { ...report, request: report.purge, purge: undefined }, NEVER);
    this.#state.delete(imsi);
    this.#due.delete(imsi);
    if (failure?.code === "unknown-subscriber") this.#parts.unknown(imsi, report);
    else if (failure) log.warn({ imsi, cause: failure.message }, "home will never take a location update");
  }
}
