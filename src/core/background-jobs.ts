import type { Env, Timer } from "./env.ts";
import { messageOf } from "./errors.ts";
import { type Logger, silent } from "./log.ts";

/** Runs what must not take a node down: the host program's callbacks, and periodic work that may meet a full disk. */
export class BackgroundJobs {
  readonly #timers: Timer[] = [];
  readonly #env: Env;
  readonly #log: Logger;

  constructor(env: Env, log: Logger) {
    this.#env = env;
    this.#log = log;
  }

  guarded(action: () => unknown): void {
    try {
      const result = action();
      if (result instanceof Promise) result.catch((error: unknown): void => this.#report(error));
    } catch (error) {
      this.#report(error);
    }
  }

  every(ms: number, action: () => unknown): void {
    const index = this.#timers.length;
    const arm = (): void => {
      this.#timers[index] = this.#env.setTimer(ms, (): void => {
        arm();
        this.guarded(action);
      });
    };
    arm();
  }

  stop(): void {
    for (const timer of this.#timers) timer.cancel();
  }

  #report(error: unknown): void {
    if (this.#log === silent) process.emitWarning(`Muster carries on after an error: ${messageOf(error)}`);
    else this.#log.error({ cause: messageOf(error) }, "carrying on after an error");
  }
}
