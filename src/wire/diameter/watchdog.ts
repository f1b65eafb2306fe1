import { randomInt } from "node:crypto";

export interface WatchdogActions {
  probe(): void;
  giveUp(): void;
}

/** RFC 3539, section 3.4. There is no second peer to fail over to, so a suspect connection is given up. */
export class Watchdog {
  readonly #intervalMs: number;
  readonly #actions: WatchdogActions;
  #timer: NodeJS.Timeout | undefined;
  #lastHeard = 0;

  constructor(intervalMs: number, actions: WatchdogActions) {
    this.#intervalMs = intervalMs;
    this.#actions = actions;
  }

  start(): void {
    this.heard();
    this.#watch();
  }

  heard(): void {
    this.#lastHeard = performance.now();
  }

  stop(): void {
    clearTimeout(this.#timer);
  }

  #watch(): void {
    const tw = this.#intervalMs * (1 + randomInt(-66, 67) / 1000);
    const heard = this.#lastHeard;
    const ifSilentFor = (ms: number, action: () => void): void => {
      this.#timer = setTimeout(() => (this.#lastHeard > heard ? this.#watch() : action()), ms);
    };
    ifSilentFor(Math.max(1, heard + tw - performance.now()), (): void => {
      ifSilentFor(tw, this.#actions.giveUp);
      this.#actions.probe();
    });
  }
}
