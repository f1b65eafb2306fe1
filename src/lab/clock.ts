import { createCipheriv } from "node:crypto";
import { type Env, pooledRandom, type Random, type Timer } from "../core/env.ts";
import { MusterError } from "../core/errors.ts";
import { sha256 } from "../crypto/hash.ts";

/** Simulated time starts at 10:20 UTC on 1 January 2030, clear of the edge of an hour or a day. */
export const SIMULATION_START = Date.UTC(2030, 0, 1, 10, 20);

/** A repeatable stream: AES-CTR under a key made from the seed. */
export function seededRandom(seed: number, purpose: string): Random {
  const cipher = createCipheriv("aes-256-ctr", sha256(Buffer.from(`${purpose} ${seed}`)), Buffer.alloc(16));
  return pooledRandom((length: number): Buffer => cipher.update(Buffer.alloc(length)));
}

const PURGE_AT = 10_000;
const CATCH_UP_MS = 15_000;

class Event implements Timer {
  readonly at: number;
  readonly order: number;
  action: (() => void) | undefined;
  readonly #tally: { cancelled: number };

  constructor(at: number, order: number, action: () => void, tally: { cancelled: number }) {
    this.#tally = tally;
    this.at = at;
    this.order = order;
    this.action = action;
  }

  cancel(): void {
    if (this.action) this.#tally.cancelled++;
    this.action = undefined;
  }

  before(other: Event): boolean {
    return this.at < other.at || (this.at === other.at && this.order < other.order);
  }
}

/** Simulated time: it skips to the next timer, and computation takes none of it. */
export class SimulatedClock implements Env {
  readonly random: Random;
  /** Since the start; kept apart from it so that microseconds survive rounding. */
  #elapsed = 0;
  #skipped = 0;
  #created = 0;
  #heap: Event[] = [];
  readonly #tally = { cancelled: 0 };
  #held: Promise<unknown>[] = [];

  constructor(seed: number) {
    this.random = seededRandom(seed, "simulation");
  }

  now(): number {
    return SIMULATION_START + this.uptime();
  }

  uptime(): number {
    return this.#skipped + this.#elapsed;
  }

  setTimer(ms: number, action: () => void): Timer {
    const event = new Event(this.#elapsed + Math.max(0, ms), this.#created++, action, this.#tally);
    const heap = this.#heap;
    let at = heap.length;
    for (let parent = (at - 1) >> 1; at > 0 && event.before(heap[parent] as Event); parent = (at - 1) >> 1) {
      heap[at] = heap[parent] as Event;
      at = parent;
    }
    heap[at] = event;
    return event;
  }

  /** The same time and randomness, for a node whose clock reads that much later. */
  shifted(ms: number): Env {
    return {
      random: this.random,
      now: (): number => this.now() + ms,
      uptime: (): number => this.uptime(),
      setTimer: (after: number, action: () => void): Timer => this.setTimer(after, action),
    };
  }

  /** Stops the clock until the work, which waits for the store, is done. */
  hold(work: Promise<unknown>): void {
    this.#held.push(work);
  }

  /** Runs until the promise settles. */
  async until<T>(goal: Promise<T>, limitMs: number = 365 * 86_400_000): Promise<T> {
    let settled = false;
    const settle = (): void => {
      settled = true;
    };
    goal.then(settle, settle);
    const deadline = this.#elapsed + limitMs;
    for (;;) {
      while (this.#held.length > 0) await Promise.all(this.#held.splice(0));
      // A goal is a chain of promises; these turns let one that has just been met say so.
      for (let turn = 0; turn < 4 && !settled; turn++) await undefined;
      if (settled) return goal;
      if (this.#tally.cancelled > PURGE_AT + this.#heap.length / 2) this.#purge();
      const next = this.#heap[0];
      if (!next || next.at > deadline) throw new MusterError("timeout", "the simulation came to a standstill");
      // A millisecond at a time, so that promises are not looked at after every event.
      const end = next.at + 1;
      while (this.#held.length === 0 && this.#heap.length > 0 && (this.#heap[0] as Event).at < end) this.#fire();
    }
  }

  advance(ms: number): Promise<void> {
    return this.until(new Promise<void>((resolve) => this.setTimer(ms, resolve)), ms + 1);
  }

  /** Lets days pass at no cost: everything sleeps through all but the last 15 s, in which background work catches up. */
  skip(ms: number): Promise<void> {
    const awake = Math.min(ms, CATCH_UP_MS);
    this.#skipped += ms - awake;
    return this.advance(awake);
  }

  /** Nearly every retransmission timer is cancelled, seconds before it would leave the heap. */
  #purge(): void {
    this.#heap = this.#heap.filter(({ action }) => action);
    this.#tally.cancelled = 0;
    for (let at = (this.#heap.length >> 1) - 1; at >= 0; at--) this.#sink(this.#heap[at] as Event, at);
  }

  #sink(event: Event, from: number): void {
    const heap = this.#heap;
    let at = from;
    for (let child = 2 * at + 1; child < heap.length; child = 2 * at + 1) {
      if (heap[child + 1]?.before(heap[child] as Event)) child++;
      if (!(heap[child] as Event).before(event)) break;
      heap[at] = heap[child] as Event;
      at = child;
    }
    heap[at] = event;
  }

  #fire(): void {
    const first = this.#heap[0] as Event;
    const last = this.#heap.pop() as Event;
    if (this.#heap.length > 0) this.#sink(last, 0);
    this.#elapsed = first.at;
    const { action } = first;
    first.action = undefined;
    if (action) action();
    else this.#tally.cancelled--;
  }
}
