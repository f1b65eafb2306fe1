import { type Role, Task, wait } from "./task.ts";

type Waiter = (error: unknown, value: unknown) => void;

/** Everyone who asks with one key while the first call runs shares its result. The call outlives its callers. */
export class SharedCalls {
  readonly #calls = new Map<string, Set<Waiter>>();

  has(key: string): boolean {
    return this.#calls.has(key);
  }

  share<T>(key: string, start: () => Role<T>): Role<T> {
    return wait<T>((resume, fail) => {
      const waiter: Waiter = (error, value): void => (error ? fail(error) : resume(value as T));
      const running = this.#calls.get(key);
      const waiters = (running ?? new Set<Waiter>()).add(waiter);
      if (!running) {
        this.#calls.set(key, waiters);
        new Task(start(), (error, value): void => {
          this.#calls.delete(key);
          for (const each of waiters) each(error, value);
        }).start();
      }
      return (): void => void waiters.delete(waiter);
    });
  }
}

/** Starts work that nobody waits for. Whoever needs its result will meet its failure too. */
export function background(role: Role<unknown>): void {
  new Task(role, (): void => {}).start();
}
