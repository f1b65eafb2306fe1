import { messageOf } from "../../core/errors.ts";
import { background, SharedCalls } from "../../core/shared-calls.ts";
import type { Role } from "../../core/task.ts";
import { Authentications } from "../../sbi/authentication.ts";
import type { SbiRoute } from "../../sbi/listener.ts";
import type { Site } from "./site.ts";
import { EntrustedKeys } from "./suci-keys.ts";
import { edgeVectors } from "./vectors.ts";

/** How soon the edge gains or loses a SUCI key. */
const KEYS_MS = 5000;

/** The edge's 5G services. */
export class SbiFront {
  readonly keys: EntrustedKeys;
  readonly #site: Site;
  readonly #authentications: Authentications;
  readonly #calls = new SharedCalls();
  #keysAt = Number.NEGATIVE_INFINITY;

  constructor(site: Site) {
    this.#site = site;
    this.keys = new EntrustedKeys(site.table, site.log);
    this.#authentications = new Authentications(edgeVectors(site, this.keys), site.env);
  }

  get routes(): SbiRoute[] {
    return this.#authentications.routes;
  }

  reconnected(): void {
    this.#keysAt = Number.NEGATIVE_INFINITY;
    this.tick();
  }

  /** Call it every second. */
  tick(): void {
    if (this.#site.env.uptime() >= this.#keysAt) background(this.#calls.share("keys", () => this.#refreshKeys()));
  }

  *#refreshKeys(): Role<void> {
    const { env, log, commits, networkAmong } = this.#site;
    this.#keysAt = env.uptime() + KEYS_MS;
    try {
      yield* this.keys.refresh(networkAmong(undefined).network.home);
      commits.now();
    } catch (error) {
      log.debug({ cause: messageOf(error) }, "cannot ask home for SUCI keys for now");
    }
  }
}
