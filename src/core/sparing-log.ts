import type { Logger } from "./log.ts";

const LINES = 10;
const PERIOD_MS = 10_000;

/** For lines that others can cause at will. Of each kind it writes the first few in a period, and then how many it left out. */
export class SparingLog {
  readonly #log: Logger;
  readonly #seen = new Map<string, number>();
  #timer: NodeJS.Timeout | undefined;

  constructor(log: Logger) {
    this.#log = log;
  }

  /** `kind` must come from a small set. A flood of one kind hides no other. */
  write(level: keyof Logger, kind: string, fields: object, message: string): void {
    const count = (this.#seen.get(kind) ?? 0) + 1;
    this.#seen.set(kind, count);
    this.#timer ??= setTimeout((): void => this.flush(), PERIOD_MS).unref();
    if (count <= LINES) this.#log[level](fields, message);
  }

  flush(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    for (const [kind, count] of this.#seen)
      if (count > LINES) this.#log.warn({ kind, count: count - LINES }, "more lines of this kind were left out");
    this.#seen.clear();
  }
}
