import type { Tap } from "./meter.ts";

const BINS = 512;

/** The totals so far. */
export interface Moment {
  seconds: number;
  attached: number;
  homeBytes: number;
}

/** How a run went over time, in bounded memory: its bins widen as the run goes on. */
export class Timeline implements Tap {
  /** What comes before the start, such as warming, counts at its first moment. */
  #start = Number.POSITIVE_INFINITY;
  #binMs = 2;
  #bins: { attached: number; homeBytes: number }[] = [];

  start(now: number): void {
    this.#start = now;
  }

  attached(now: number): void {
    this.#binAt(now).attached++;
  }

  diameter(now: number, _: boolean, message: Buffer): void {
    this.#binAt(now).homeBytes += message.length;
  }

  /** Leaves out the moments in the middle of a lull. */
  moments(): Moment[] {
    const total = { attached: 0, homeBytes: 0 };
    const moments = [{ seconds: 0, ...total }];
    for (const [at, bin] of this.#bins.entries()) {
      total.attached += bin?.attached ?? 0;
      total.homeBytes += bin?.homeBytes ?? 0;
      if (bin || this.#bins[at + 1]) moments.push({ seconds: ((at + 1) * this.#binMs) / 1000, ...total });
    }
    return moments;
  }

  #binAt(now: number): { attached: number; homeBytes: number } {
    const elapsed = Math.max(0, now - this.#start);
    while (elapsed >= BINS * this.#binMs) {
      const narrow = this.#bins;
      this.#bins = [];
      this.#binMs *= 2;
      narrow.forEach(({ attached, homeBytes }, at) => {
        const wide = this.#bin(at >> 1);
        wide.attached += attached;
        wide.homeBytes += homeBytes;
      });
    }
    return this.#bin(Math.floor(elapsed / this.#binMs));
  }

  #bin(at: number): { attached: number; homeBytes: number } {
    this.#bins[at] ??= { attached: 0, homeBytes: 0 };
    return this.#bins[at];
  }
}
