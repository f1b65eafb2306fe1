import type { Target } from "../../store/deliveries.ts";
import type { Store } from "../../store/store.ts";

/** Origin-State-Id of a database that has never been restored. */
const FIRST_STATE = 1;
const MAX_NODES = 16_384;

/** After a restore, a node that came since the backup is in no table. So each that shows itself is reset, once. */
export class Resets {
  /** RFC 6733 clause 8.16: it rises whenever state has been lost. */
  stateId = FIRST_STATE;
  readonly #store: Store;
  readonly #seen = new Set<string>();
  #unchecked: Target[] = [];
  #restored: boolean | undefined;

  constructor(store: Store) {
    this.#store = store;
  }

  saw(host: string, realm: string, via: string): void {
    if (this.#restored === false || this.#seen.has(host) || this.#seen.size >= MAX_NODES) return;
    this.#seen.add(host);
    this.#unchecked.push({ host, realm, via, plmn: "" });
  }

  async poll(): Promise<void> {
    if (this.#restored === undefined) {
      const at = await this.#store.restoredAt();
      this.#restored = at !== undefined;
      if (at !== undefined) this.stateId = Math.floor(at / 1000);
    }
    const count = this.#unchecked.length;
    if (this.#restored && count > 0) await this.#store.deliveries.resetOnce(this.#unchecked.slice());
    this.#unchecked = this.#unchecked.slice(count);
  }
}
