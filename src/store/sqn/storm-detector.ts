import { setTimeout as sleep } from "node:timers/promises";
import type { Reservation } from "./reservation.ts";

export interface StormTiming {
  /** A storm starts with this many calls in one tick, and ends with a tick that has an eighth of them. */
  calls: number;
  tickMs: number;
  /** The most subscribers whose SQN is in memory alone. The more are written at once, the more of them share a page. */
  maxUnwritten: number;
  /** The wait after a lost reservation. It doubles with each in a row, since each moves every SQN on for good. */
  retryMs: number;
}

const TIMING: StormTiming = { calls: 512, tickMs: 200, maxUnwritten: 1_400_000, retryMs: 5000 };
/** More would hold up a shutdown for seconds, which is worse than skipping some SQNs. */
const MAX_WRITTEN_AT_CLOSE = 200_000;
const MAX_RETRY_MS = 3_600_000;

/** Holds a reservation for as long as a storm lasts. */
export class StormDetector {
  reservation: Reservation | undefined;
  readonly #take: () => Promise<Reservation>;
  readonly #timing: StormTiming;
  readonly #closing = new AbortController();
  #calls = 0;
  #tickEnds = 0;
  #losses = 0;
  #retryAt = 0;
  #holding: Promise<void> | undefined;

  constructor(take: () => Promise<Reservation>, timing: StormTiming = TIMING) {
    this.#take = take;
    this.#timing = timing;
  }

  count(calls: number): void {
    this.#calls += calls;
    if (this.#holding || this.#closing.signal.aborted) return;
    const now = performance.now();
    if (now > this.#tickEnds) [this.#calls, this.#tickEnds] = [calls, now + this.#timing.tickMs];
    if (this.#calls >= this.#timing.calls && now >= this.#retryAt) this.#holding = this.#hold();
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#holding;
  }

  async #hold(): Promise<void> {
    try {
      this.reservation = await this.#take();
      await this.#last(this.reservation);
      if (!this.#closing.signal.aborted || this.reservation.unwritten <= MAX_WRITTEN_AT_CLOSE)
        await this.reservation.release();
      else this.reservation.state = "lost";
    } catch {
      // The ceilings stand, and calls go back to a commit each, which tells them what is wrong with the database.
      if (this.reservation) this.reservation.state = "lost";
    }
    const released = this.reservation?.state === "released";
    const waitMs = released ? 0 : Math.min(this.#timing.retryMs * 2 ** this.#losses, MAX_RETRY_MS);
    this.#losses = released ? 0 : this.#losses + 1;
    this.#retryAt = performance.now() + waitMs;
    this.reservation = undefined;
    this.#holding = undefined;
  }

  async #last(reservation: Reservation): Promise<void> {
    const { calls, tickMs, maxUnwritten } = this.#timing;
    const { signal } = this.#closing;
    while (reservation.state === "open") {
      this.#calls = 0;
      if (!(await sleep(tickMs, true, { signal }).catch(() => false)) || this.#calls < calls / 8) return;
      if (reservation.unwritten >= maxUnwritten) await reservation.writeBehind();
    }
  }
}
