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

const CATCH_UP_MS = 15_000;

/** A link in the ring of the timers that are due at one time. Nearly every one is cancelled, and then leaves at once. */
class Event implements Timer {
  action: (() => void) | undefined;
  next: Event = this;
  #previous: Event = this;

  /** Without an action it is the head of a new ring. */
  constructor(head?: Event, action?: () => void) {
    this.action = action;
    if (!head) return;
    this.next = head;
    this.#previous = head.#previous;
    head.#previous.next = this;
    head.#previous = this;
  }

  cancel(): void {
    this.#previous.next = this.next;
    this.next.#previous = this.#previous;
    this.next = this.#previous = this;
    this.action = undefined;
  }
}

/** Simulated time: it skips to the next timer, and computation takes none of it. */
export class SimulatedClock implements Env {
  readonly random: Random;
  /** Since the start; kept apart from it so that microseconds survive rounding. */
  #elapsed = 0;
  #skipped = 0;
  /** The times at which timers are due, as a heap, and the ring of each. A large fleet has many timers to a time. */
  readonly #times: number[] = [];
  readonly #rings = new Map<number, Event>();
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
    const time = this.#elapsed + Math.max(0, ms);
    return new Event(this.#rings.get(time) ?? this.#addTime(time), action);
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
      const next = this.#times[0];
      if (next === undefined || next > deadline)
        throw new MusterError("timeout", "the simulation came to a standstill");
      // A millisecond at a time, so that promises are not looked at after every event.
      const end = next + 1;
      while (this.#held.length === 0 && (this.#times[0] ?? end) < end) this.#fire();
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

  #addTime(time: number): Event {
    const times = this.#times;
    let at = times.length;
    for (let parent = (at - 1) >> 1; at > 0 && time < (times[parent] as number); parent = (at - 1) >> 1) {
      times[at] = times[parent] as number;
      at = parent;
    }
    times[at] = time;
    const head = new Event();
    this.#rings.set(time, head);
    return head;
  }

  #dropFirstTime(): void {
    const times = this.#times;
    this.#rings.delete(times[0] as number);
    const last = times.pop() as number;
    if (times.length === 0) return;
    let at = 0;
    for (let child = 1; child < times.length; child = 2 * at + 1) {
      if (child + 1 < times.length && (times[child + 1] as number) < (times[child] as number)) child++;
      if ((times[child] as number) >= last) break;
      times[at] = times[child] as number;
      at = child;
    }
    times[at] = last;
  }

  #fire(): void {
    this.#elapsed = this.#times[0] as number;
    const { next } = this.#rings.get(this.#elapsed) as Event;
    const { action } = next;
    if (!action) this.#dropFirstTime();
    else {
      next.cancel();
      action();
    }
  }
}
