import { randomInt } from "node:crypto";
import type { MusterError } from "../../core/errors.ts";

export type Done = (error: MusterError | undefined, answer?: Buffer) => void;

/** Requests that await answers. All have the same timeout, so one timer for the oldest serves them all. */
export class PendingRequests {
  readonly #waiting = new Map<number, { done: Done; deadline: number }>();
  readonly #timeoutMs: number;
  readonly #onTimeout: (done: Done) => void;
  #lastId = randomInt(2 ** 30);
  #timer: NodeJS.Timeout | undefined;

  constructor(timeoutMs: number, onTimeout: (done: Done) => void) {
    this.#timeoutMs = timeoutMs;
    this.#onTimeout = onTimeout;
  }

  get size(): number {
    return this.#waiting.size;
  }

  /** A fresh hop-by-hop id. Thirty bits stay a small integer, which is the quickest key for a Map. */
  nextId(): number {
    this.#lastId = (this.#lastId + 1) & 0x3fffffff;
    return this.#lastId;
  }

  add(done: Done): number {
    const id = this.nextId();
    this.#waiting.set(id, { done, deadline: performance.now() + this.#timeoutMs });
    this.#timer ??= setTimeout(() => this.#expire(), this.#timeoutMs);
    return id;
  }

  take(id: number): Done | undefined {
    const entry = this.#waiting.get(id);
    this.#waiting.delete(id);
    return entry?.done;
  }

  takeAll(): Done[] {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const all = Array.from(this.#waiting.values(), ({ done }) => done);
    this.#waiting.clear();
    return all;
  }

  #expire(): void {
    const now = performance.now();
    const expired: Done[] = [];
    this.#timer = undefined;
    for (const [id, { done, deadline }] of this.#waiting) {
      if (deadline > now) {
        this.#timer = setTimeout(() => this.#expire(), deadline - now);
        break;
      }
      this.#waiting.delete(id);
      expired.push(done);
    }
    for (const done of expired) this.#onTimeout(done);
  }
}
