import type { Env } from "../core/env.ts";
import { MusterError, messageOf } from "../core/errors.ts";
import { SharedCalls } from "../core/shared-calls.ts";
import { type Role, sleep } from "../core/task.ts";
import type { StateTable } from "../visited/state-table.ts";

/** Writes the table to the state file before an answer leaves. */
export class Commits {
  readonly #env: Env;
  readonly #table: StateTable;
  readonly #calls = new SharedCalls();

  constructor(env: Env, table: StateTable) {
    this.#env = env;
    this.#table = table;
  }

  now(): void {
    try {
      this.#table.flush();
    } catch (error) {
      throw new MusterError("store-unavailable", messageOf(error));
    }
  }

  /** Waits until every change so far is on disk. Requests that arrive together share the write. */
  *shared(): Role<void> {
    if (this.#table.durable) yield* this.#calls.share("commit", (): Role<void> => this.#soon());
  }

  *#soon(): Role<void> {
    yield* sleep(this.#env, 0);
    this.now();
  }
}
