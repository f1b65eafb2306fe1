import type { Env } from "../core/env.ts";
import { MusterError } from "../core/errors.ts";
import { Queue } from "../core/queue.ts";
import { type Role, Task, wait } from "../core/task.ts";
import { MAX_PENDING_REQUESTS } from "../wire/diameter/peer.ts";

/** With the 10 s that home has to answer, this is about as long as an attach lasts. */
export const LONGEST_WAIT_MS = 20_000;

interface Waiter {
  since: number;
  /** Undefined once its attach has ended. */
  caller: { request: Role<unknown>; resume(answer: unknown): void; fail(error: unknown): void } | undefined;
}

/**
 * Keeps attaches' requests waiting here once enough are under way. Home refuses what exceeds its own limit, and a
 * device that is refused stays away for 10 to 20 s, which is longer than home needs for a whole storm.
 */
export class HomeQueue {
  readonly #env: Env;
  readonly #waiting = new Queue<Waiter>();
  readonly #limit: number;
  #underWay = 0;
  #advancing = false;

  constructor(env: Env, limit: number) {
    this.#env = env;
    this.#limit = limit;
  }

  inTurn<T>(request: Role<T>): Role<T> {
    return wait<T>((resume, fail) => {
      const waiter: Waiter = { since: this.#env.uptime(), caller: { request, resume, fail } };
      if (this.#waiting.length >= MAX_PENDING_REQUESTS)
        fail(new MusterError("busy", "too many attaches wait for home"));
      else this.#waiting.push(waiter);
      this.#advance();
      return (): void => {
        waiter.caller = undefined;
      };
    });
  }

  #advance(): void {
    // A request that ends at once must not start the next inside it, or a long queue would overflow the stack.
    if (this.#advancing) return;
    this.#advancing = true;
    try {
      while (this.#underWay < this.#limit && this.#waiting.length > 0) this.#start(this.#waiting.take(1)[0] as Waiter);
    } finally {
      this.#advancing = false;
    }
  }

  #start(waiter: Waiter): void {
    if (!waiter.caller) return;
    if (this.#env.uptime() - waiter.since > LONGEST_WAIT_MS) {
      waiter.caller.fail(
        new MusterError("busy", `home had no room for the request within ${LONGEST_WAIT_MS / 1000} s`),
      );
      return;
    }
    this.#underWay++;
    // It runs to its end even if its attach does not, since home is at work on it either way.
    new Task(waiter.caller.request, (error, answer): void => {
      this.#underWay--;
      this.#advance();
      if (error) waiter.caller?.fail(error);
      else waiter.caller?.resume(answer);
    }).start();
  }
}
