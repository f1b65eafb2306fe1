import { messageOf } from "../core/errors.ts";

/** The failures that are named one by one; the count covers them all. */
const NAMED_FAILURES = 20;

export interface Summary {
  authenticated: number;
  failed: number;
  /** From waking to Attach Accept, over the attaches that succeeded. */
  latencyMs: { p50: number; p99: number; max: number };
  failures: { imsi: string; cause: string }[];
}

/** Collects the results of attaches. */
export class Tally {
  #failed = 0;
  readonly #latencies: number[] = [];
  readonly #failures: Summary["failures"] = [];

  get count(): number {
    return this.#latencies.length + this.#failed;
  }

  add(imsi: string, latencyMs: number, error: unknown): void {
    if (!error) this.#latencies.push(latencyMs);
    else if (this.#failed++ < NAMED_FAILURES) this.#failures.push({ imsi, cause: messageOf(error) });
  }

  summary(): Summary {
    const sorted = Float64Array.from(this.#latencies).sort();
    const rank = (share: number): number => Math.round((sorted[Math.ceil(share * sorted.length) - 1] ?? 0) * 10) / 10;
    const latencyMs = { p50: rank(0.5), p99: rank(0.99), max: rank(1) };
    return { authenticated: sorted.length, failed: this.#failed, latencyMs, failures: this.#failures };
  }
}
