import type { Logger } from "../core/log.ts";
import type { Role } from "../core/task.ts";
import type { ServingState } from "../protocols/protocol.ts";
import { Locate } from "../protocols/shared/roster.ts";
import { HomeRefusal } from "../wire/diameter/failures.ts";
import type { HomeClient } from "./home-client.ts";
import type { Rosters } from "./rosters.ts";

const KEY = "names";

interface Parts {
  names: readonly string[];
  state: ServingState;
  home: HomeClient;
  rosters: Rosters;
  log: Logger;
}

/** The groups that `--warm` names. Home knows them by gid, which changes if one is deleted and made again. */
export class WarmGroups {
  readonly #parts: Parts;
  readonly #gids: Map<string, number>;
  readonly #complained = new Set<string>();

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#gids = new Map(parts.state.get<[string, number][]>(KEY)?.filter(([name]) => parts.names.includes(name)));
  }

  get gids(): number[] {
    return [...this.#gids.values()];
  }

  /** Asks home for each group that is not known, or is gone or closed. Call it again from time to time. */
  *locate(): Role<void> {
    const { names, state, home, rosters, log } = this.#parts;
    for (const name of names) {
      const known = this.#gids.get(name);
      if (known !== undefined && rosters.of(known)?.protocols?.length) continue;
      try {
        const { gid } = yield* home.exchange(Locate, { name: Buffer.from(name) });
        state.set(KEY, [...this.#gids.set(name, gid)], Number.MAX_SAFE_INTEGER);
        this.#complained.delete(name);
        yield* rosters.ask(gid);
      } catch (error) {
        if (!(error instanceof HomeRefusal) || error.transient) throw error;
        if (!this.#complained.has(name)) log.warn({ group: name, cause: error.message }, "cannot warm the group yet");
        this.#complained.add(name);
      }
    }
  }
}
