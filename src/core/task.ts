import type { Env } from "./env.ts";

/** Something that a role waits for. It may return a function that calls the wait off. */
export type Wait<T = unknown> = (
  resume: (value: T) => void,
  fail: (error: unknown) => void,
) => (() => void) | undefined;

/** A role reads like its message chart, and pauses where the chart waits. */
export type Role<T> = Generator<Wait, T, unknown>;

export function* wait<T>(on: Wait<T>): Role<T> {
  return (yield on as Wait) as T;
}

export function sleep(env: Env, ms: number): Role<void> {
  return wait<void>((resume) => {
    const timer = env.setTimer(ms, resume);
    return (): void => timer.cancel();
  });
}

/** Runs a role to its end. Unlike a promise it never defers, so simulated time needs no event loop. */
export class Task<T> {
  #callOff: (() => void) | undefined;
  /** Tells the current wait from earlier ones that answer late. */
  #turn = 0;
  readonly #role: Role<T>;
  readonly #done: (error: unknown, value?: T) => void;

  constructor(role: Role<T>, done: (error: unknown, value?: T) => void) {
    this.#role = role;
    this.#done = done;
  }

  start(): void {
    this.#step(false, undefined);
  }

  /** Abandons the role where it waits; `done` is not called. */
  cancel(): void {
    this.#turn++;
    this.#callOff?.();
    this.#callOff = undefined;
  }

  #step(failed: boolean, input: unknown): void {
    this.cancel();
    const turn = this.#turn;
    let next: IteratorResult<Wait, T>;
    try {
      next = failed ? this.#role.throw(input) : this.#role.next(input);
    } catch (error) {
      if (turn === this.#turn) this.#done(error);
      return;
    }
    if (turn !== this.#turn) return;
    if (next.done) {
      this.#done(undefined, next.value);
      return;
    }
    const callOff = next.value(
      (value: unknown): void => (turn === this.#turn ? this.#step(false, value) : undefined),
      (error: unknown): void => (turn === this.#turn ? this.#step(true, error) : undefined),
    );
    if (turn === this.#turn) this.#callOff = callOff;
    else callOff?.();
  }
}

/** Runs roles side by side; the first failure ends the rest. */
export function all<T>(roles: readonly Role<T>[]): Role<T[]> {
  return wait<T[]>((resume, fail) => {
    const results: T[] = [];
    let left = roles.length;
    const tasks = roles.map(
      (role, index) =>
        new Task(role, (error, value): void => {
          results[index] = value as T;
          if (error) fail(error);
          else if (--left === 0) resume(results);
        }),
    );
    if (left === 0) resume(results);
    for (const task of tasks) task.start();
    return (): void => {
      for (const task of tasks) task.cancel();
    };
  });
}

/** Runs `main`, with `background` beside it for as long as it takes. */
export function during<T>(background: Role<unknown>, main: Role<T>): Role<T> {
  return wait<T>((resume, fail) => {
    const beside = new Task(background, (error): void => (error ? fail(error) : undefined));
    const task = new Task(main, (error, value): void => (error ? fail(error) : resume(value as T)));
    beside.start();
    task.start();
    return (): void => {
      beside.cancel();
      task.cancel();
    };
  });
}

export function toPromise<T>(role: Role<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    new Task(role, (error, value): void => (error ? reject(error) : resolve(value as T))).start();
  });
}
