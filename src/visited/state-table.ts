import type { Env } from "../core/env.ts";
import type { ServingState } from "../protocols/protocol.ts";
import type { StateEntry, StateFile } from "./state-file.ts";

const CLOCK_PERIOD_MS = 600_000;

/** The roles' memory. It is read from memory alone, and written behind to the state file if there is one. */
export class StateTable {
  /** Why the last write failed, until one succeeds. */
  trouble: string | undefined;
  readonly #entries = new Map<string, StateEntry>();
  readonly #dirty = new Set<string>();
  #sweeper: Iterator<StateEntry> | undefined;
  /** Of this period and the last. */
  #lowest: [number, number] = [0, 0];
  #periodEnd = Number.NEGATIVE_INFINITY;
  readonly #env: Env;
  readonly #file: StateFile | undefined;

  constructor(env: Env, file?: StateFile) {
    this.#env = env;
    this.#file = file;
    for (const entry of file?.load(0) ?? []) this.#entries.set(entry.key, entry);
  }

  get size(): number {
    return this.#entries.size;
  }

  get durable(): boolean {
    return this.#file !== undefined;
  }

  /** A scope's live entries. It walks the whole table. */
  *within<T>(name: string): Iterable<[key: string, value: T]> {
    const prefix = `${name}/`;
    const now = this.#env.now();
    for (const { key, value, expiresAt } of this.#entries.values()) {
      if (expiresAt > now && key.startsWith(prefix)) yield [key.slice(prefix.length), value as T];
    }
  }

  scope(name: string): ServingState {
    const prefix = `${name}/`;
    return {
      get: <T>(key: string): T | undefined => {
        const entry = this.#entries.get(prefix + key);
        return entry && entry.expiresAt > this.#env.now() ? (entry.value as T) : undefined;
      },
      set: (local: string, value: unknown, expiresAt: number): void => {
        const key = prefix + local;
        this.#entries.set(key, { key, value, expiresAt });
        if (this.#file) this.#dirty.add(key);
      },
      delete: (key: string): void => this.#delete(prefix + key),
    };
  }

  /** Looks at the next few entries and drops the expired, so that no one turn takes long. */
  sweep(count: number): void {
    const now = this.#surelyPast();
    this.#sweeper ??= this.#entries.values();
    for (let seen = 0; seen < count; seen++) {
      const { done, value } = this.#sweeper.next();
      if (done) {
        this.#sweeper = undefined;
        return;
      }
      if (value.expiresAt <= now) this.#delete(value.key);
    }
  }

  /** What cannot be written stays marked for the next try. */
  flush(): void {
    if (this.#dirty.size === 0) return;
    const keys = [...this.#dirty];
    try {
      this.#file?.write(
        keys.flatMap((key) => this.#entries.get(key) ?? []),
        keys.filter((key) => !this.#entries.has(key)),
      );
    } catch (error) {
      this.trouble = "the state file cannot be written";
      throw error;
    }
    this.trouble = undefined;
    this.#dirty.clear();
  }

  /** The clock's lowest reading for some minutes, so that a clock that jumps ahead and back deletes nothing. */
  #surelyPast(): number {
    if (this.#env.uptime() >= this.#periodEnd) {
      this.#periodEnd = this.#env.uptime() + CLOCK_PERIOD_MS;
      this.#lowest = [Number.POSITIVE_INFINITY, this.#lowest[0]];
    }
    this.#lowest[0] = Math.min(this.#lowest[0], this.#env.now());
    return Math.min(...this.#lowest);
  }

  #delete(key: string): void {
    if (this.#entries.delete(key) && this.#file) this.#dirty.add(key);
  }
}
