import type { Env } from "../core/env.ts";
import { SuciKey, type SuciProfile } from "../crypto/suci.ts";
import type { Store } from "../store/store.ts";

/** How soon a key that another process has added or retired counts. */
const FRESH_MS = 1000;

/** Home's private keys, ready for use. */
export class SuciKeys {
  readonly #store: Store;
  readonly #env: Env;
  #keys: Promise<Map<string, SuciKey>> | undefined;
  #readAt = 0;

  constructor(store: Store, env: Env) {
    this.#store = store;
    this.#env = env;
  }

  async find(profile: SuciProfile, id: number): Promise<SuciKey | undefined> {
    if (!this.#keys || this.#env.uptime() - this.#readAt > FRESH_MS) {
      this.#readAt = this.#env.uptime();
      this.#keys = this.#store
        .homeKeys()
        .then((keys) => new Map(keys.map((key) => [key.profile + key.id, new SuciKey(key.profile, key.secret)])));
    }
    return (await this.#keys).get(profile + id);
  }
}
