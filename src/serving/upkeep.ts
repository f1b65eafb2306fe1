import { hasCode, messageOf } from "../core/errors.ts";
import type { Logger } from "../core/log.ts";
import { background } from "../core/shared-calls.ts";
import { all, type Role } from "../core/task.ts";
import type { Rosters } from "../visited/rosters.ts";
import type { WarmGroups } from "../visited/warm-groups.ts";
import type { ProtocolContext } from "./context.ts";

interface Parts {
  contexts: readonly ProtocolContext[];
  rosters: Rosters;
  warm: WarmGroups;
  log: Logger;
}

/** The work that no device starts: following rosters, renewing grants, and replacing those that home has voided. */
export class Upkeep {
  readonly #parts: Parts;
  /** For each protocol, the groups whose grants have yet to be checked against their rosters. */
  readonly #unchecked: Map<ProtocolContext, Set<number>>;
  #urgent = false;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#unchecked = new Map(parts.contexts.map((context) => [context, new Set(parts.rosters.gids)]));
  }

  changed(gid: number): void {
    for (const gids of this.#unchecked.values()) gids.add(gid);
    this.#urgent = true;
  }

  reconnected(): void {
    this.#parts.rosters.doubt();
    background(this.#askHome());
  }

  /** Call it several times a second. */
  tick(): void {
    if (!this.#urgent) return;
    this.#urgent = false;
    background(all(this.#parts.contexts.map((context) => this.#maintain(context))));
  }

  /** Does everything once. What fails is left for the next time. */
  *run(): Role<void> {
    const { contexts, warm } = this.#parts;
    background(this.#askHome());
    for (const gids of this.#unchecked.values()) for (const gid of warm.gids) gids.add(gid);
    yield* all(contexts.map((context) => this.#maintain(context)));
  }

  *#askHome(): Role<void> {
    yield* this.#parts.rosters.catchUp();
    yield* this.#parts.warm.locate();
  }

  *#maintain(context: ProtocolContext): Role<void> {
    try {
      yield* context.shared("maintain", this.#work.bind(this, context));
    } catch (error) {
      this.#parts.log.warn({ protocol: context.protocol.name, cause: messageOf(error) }, "background work is put off");
    }
  }

  *#work(context: ProtocolContext): Role<void> {
    const { rosters, warm } = this.#parts;
    const { serving, vocabulary } = context.protocol;
    const gids = this.#unchecked.get(context) as Set<number>;
    if (serving.maintain) yield* serving.maintain(context);
    // A group that changes while it is being restocked is added again, and so comes round again.
    for (const gid of gids) {
      gids.delete(gid);
      if (!serving.restock || !rosters.of(gid)?.protocols?.includes(vocabulary.id)) continue;
      try {
        yield* serving.restock(context, gid, warm.gids.includes(gid));
      } catch (error) {
        if (hasCode(error, "unknown-group", "not-allowed")) continue;
        gids.add(gid);
        throw error;
      }
    }
  }
}
