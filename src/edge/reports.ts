import { sameHost } from "../core/address.ts";
import type { Env } from "../core/env.ts";
import { hasCode } from "../core/errors.ts";
import { background, SharedCalls } from "../core/shared-calls.ts";
import { all, type Role, sleep } from "../core/task.ts";
import type { ServingState } from "../protocols/protocol.ts";
import type { Cancellation } from "../store/store.ts";
import type { StateTable } from "../visited/state-table.ts";
import { decodeMessage } from "../wire/diameter/codec.ts";
import { failureIn } from "../wire/diameter/failures.ts";
import type { HomeLink } from "../wire/link.ts";
import { send } from "./relay.ts";

/** A location older than this would mislead home more than it helps. */
const KEEP_MS = 86_400_000;
const AT_ONCE = 64;

/** A ULR that the edge has answered, as home is to get it. */
export interface Report {
  request: Buffer;
  host: string;
  realm: string;
}

interface Parts {
  env: Env;
  table: StateTable;
  home: HomeLink;
  cancel(imsi: string, mme: Report, cause: Cancellation["cause"]): void;
}

/** Location updates on their way home. Only a subscriber's latest is kept. */
export class Reports {
  readonly #parts: Parts;
  readonly #state: ServingState;
  readonly #due = new Set<string>();
  readonly #calls = new SharedCalls();

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#state = parts.table.scope("report");
    for (const [imsi] of parts.table.within("report")) this.#due.add(imsi);
  }

  get size(): number {
    return this.#due.size;
  }

  add(imsi: string, report: Report): void {
    const old = this.#state.get<Report>(imsi);
    // Home may never hear of that MME, so it cannot cancel it.
    if (old && !sameHost(old.host, report.host)) this.#parts.cancel(imsi, old, "moved");
    this.#state.set(imsi, report, this.#parts.env.now() + KEEP_MS);
    this.#due.add(imsi);
    background(this.deliverAll());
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
    const next = due.values();
    const deliver = this.deliver.bind(this);
    function* lane(): Role<void> {
      for (let { value } = next.next(); value !== undefined; { value } = next.next()) yield* deliver(value);
    }
    // Those that come in the same moment set out together.
    yield* sleep(this.#parts.env, 0);
    yield* all(Array.from({ length: Math.min(AT_ONCE, due.size) }, lane));
    if (due.size > 0) yield* this.#drain();
  }

  *#send(imsi: string): Role<void> {
    const report = this.#state.get<Report>(imsi);
    if (report) {
      const failure = failureIn(decodeMessage(yield* send(this.#parts.home, Buffer.from(report.request))).avps);
      if (failure?.transient) throw failure;
      if (this.#state.get(imsi) !== report) return;
      if (hasCode(failure, "unknown-subscriber", "not-allowed")) this.#parts.cancel(imsi, report, "withdrawn");
    }
    this.#state.delete(imsi);
    this.#due.delete(imsi);
  }
}
