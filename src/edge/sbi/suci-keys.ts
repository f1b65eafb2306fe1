import { messageOf } from "../../core/errors.ts";
import type { Logger } from "../../core/log.ts";
import type { Role } from "../../core/task.ts";
import { SuciKey, type SuciProfile } from "../../crypto/suci.ts";
import type { ServingState } from "../../protocols/protocol.ts";
import { Entrusted } from "../../protocols/shared/edge-5g.ts";
import type { HomeClient } from "../../visited/home-client.ts";
import type { StateTable } from "../../visited/state-table.ts";
import { refusedWith } from "../../wire/diameter/capabilities.ts";
import { ResultCode } from "../../wire/diameter/dictionary.ts";
import { HomeRefusal } from "../../wire/diameter/failures.ts";
import { NEVER } from "../stock.ts";

interface Held {
  id: number;
  profile: SuciProfile;
  secret: string;
}

/** Home's list of peers no longer lets the edge ask, or no longer lets it connect. */
function isTurnedAway(error: unknown): boolean {
  return error instanceof HomeRefusal
    ? error.code === "not-allowed"
    : messageOf(error).includes(refusedWith(ResultCode.unknownPeer));
}

/** The SUCI keys that home has entrusted to this edge. The state file seals them, like all that it holds. */
export class EntrustedKeys {
  readonly #state: ServingState;
  readonly #log: Logger;
  #keys = new Map<string, SuciKey>();

  constructor(table: StateTable, log: Logger) {
    this.#state = table.scope("suci");
    this.#log = log;
    this.#load();
  }

  get size(): number {
    return this.#keys.size;
  }

  find(profile: SuciProfile, id: number): SuciKey | undefined {
    return this.#keys.get(profile + id);
  }

  /** While home is out of reach, the keys stay. */
  *refresh(home: HomeClient): Role<void> {
    try {
      const { keys } = yield* home.exchange(Entrusted, {});
      this.replace(
        keys.map(({ id, profile, secret }) => ({
          ...{ id, secret: secret.toString("hex") },
          profile: profile.toString() as SuciProfile,
        })),
      );
    } catch (error) {
      if (!isTurnedAway(error)) throw error;
      this.replace([]);
    }
  }

  replace(keys: Held[]): void {
    if (JSON.stringify(keys) === JSON.stringify(this.#held)) return;
    this.#state.set("keys", keys, NEVER);
    this.#load();
    this.#log.info({ ids: keys.map(({ id }) => id) }, "the entrusted SUCI keys have changed");
  }

  get #held(): Held[] {
    return this.#state.get<Held[]>("keys") ?? [];
  }

  #load(): void {
    this.#keys = new Map(
      this.#held.map(({ id, profile, secret }) => [profile + id, new SuciKey(profile, Buffer.from(secret, "hex"))]),
    );
  }
}
