import { crc32 } from "node:zlib";
import type { Env } from "../core/env.ts";

export const DEFAULT_UNPROVEN_RATE = 1000;
const BURST_SECONDS = 5;
/** Longer than a device waits before it tries again. */
const REMEMBER_MS = 30_000;
const CELLS = 2 ** 25;
/** What two bits hold, and as often as a device tries in one period. */
const MOST_TRIES = 3;

class Bucket {
  #tokens: number;
  #filledAt: number;
  readonly #env: Env;
  readonly #rate: number;

  constructor(env: Env, rate: number) {
    this.#env = env;
    this.#rate = rate;
    this.#tokens = rate * BURST_SECONDS;
    this.#filledAt = env.now();
  }

  get empty(): boolean {
    this.add(0);
    return this.#tokens < 1;
  }

  add(tokens: number): void {
    const now = this.#env.now();
    const refill = (Math.max(0, now - this.#filledAt) / 1000) * this.#rate;
    const full = this.#rate * BURST_SECONDS;
    this.#tokens = Math.max(-full, Math.min(this.#tokens + refill + tokens, full));
    this.#filledAt = now;
  }
}

/** How an attach was let through to home. */
export type Pass = "calm" | "returning";

/**
 * Limits the home requests of attaches that prove nothing. While few fail, all go through, so an honest storm is not
 * slowed. Past the rate, a claim is turned away once and remembered: a device comes back with it, and a forger who
 * picks identities at random does not. Those that come back have an allowance of their own, which success refunds.
 */
export class FloodGuard {
  readonly #counters: { turnedAway: number };
  readonly #failures: Bucket;
  readonly #returning: Bucket;
  /** This period's claims and the last one's, counted in two bits each, so that memory does not depend on the flood. */
  #claims: Uint8Array[] = [];
  #periodEnd = 0;
  readonly #env: Env;

  constructor(env: Env, counters: { turnedAway: number }, rate: number = DEFAULT_UNPROVEN_RATE) {
    this.#counters = counters;
    this.#env = env;
    this.#failures = new Bucket(env, rate);
    this.#returning = new Bucket(env, rate);
  }

  admit(claim: () => string): Pass | undefined {
    if (!this.#failures.empty) return "calm";
    if (this.#remember(claim()) && !this.#returning.empty) {
      this.#returning.add(-1);
      return "returning";
    }
    this.#counters.turnedAway++;
    return undefined;
  }

  settle(pass: Pass, requests: number, proved: boolean): void {
    if (pass === "returning") this.#returning.add(proved ? 1 : 1 - requests);
    else if (!proved) this.#failures.add(-requests);
  }

  /** Whether the claim has been made lately, and no more often than a device would. */
  #remember(claim: string): boolean {
    if (this.#env.now() >= this.#periodEnd) {
      this.#claims = [new Uint8Array(CELLS / 4), ...this.#claims.slice(0, 1)];
      this.#periodEnd = this.#env.now() + REMEMBER_MS;
    }
    const cell = crc32(claim) % CELLS;
    const [byte, shift] = [cell >>> 2, 2 * (cell & 3)];
    const [now = 0, before = 0] = this.#claims.map((counts) => ((counts[byte] as number) >>> shift) & 3);
    if (now === MOST_TRIES) return false;
    const current = this.#claims[0] as Uint8Array;
    current[byte] = (current[byte] as number) + (1 << shift);
    return now + before > 0;
  }
}
