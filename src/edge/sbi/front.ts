import { messageOf } from "../../core/errors.ts";
import { background, SharedCalls } from "../../core/shared-calls.ts";
import type { Role } from "../../core/task.ts";
import { Authentications } from "../../sbi/authentication.ts";
import type { Callbacks } from "../../sbi/callbacks.ts";
import type { SbiRoute } from "../../sbi/listener.ts";
import { policyRoutes } from "../../sbi/policy.ts";
import { sdmRoutes } from "../../sbi/sdm.ts";
import { uecmRoutes } from "../../sbi/uecm.ts";
import { CorePeer } from "./core-peer.ts";
import { Outbox } from "./outbox.ts";
import { EdgeRegistry } from "./registry.ts";
import type { Site } from "./site.ts";
import { EntrustedKeys } from "./suci-keys.ts";
import { edgeVectors } from "./vectors.ts";

/** How soon the edge gains or loses a SUCI key. */
const KEYS_MS = 5000;

export interface FiveGOptions {
  /** The network in whose name the edge asks home, until it knows another. */
  plmn: string;
  callbacks: Callbacks;
  /** False leaves out the policy service. */
  policy?: boolean | undefined;
}

/** The edge's 5G services. */
export class SbiFront {
  readonly keys: EntrustedKeys;
  readonly authentications: Authentications;
  readonly outbox: Outbox;
  readonly peer: CorePeer;
  readonly routes: SbiRoute[];
  readonly #site: Site;
  readonly #calls = new SharedCalls();
  #keysAt = Number.NEGATIVE_INFINITY;

  constructor(site: Site, { callbacks, policy = true }: FiveGOptions) {
    this.#site = site;
    this.keys = new EntrustedKeys(site.table, site.log);
    this.authentications = new Authentications(edgeVectors(site, this.keys), site.env);
    this.outbox = new Outbox(site, callbacks);
    const registry = new EdgeRegistry(site, this.outbox);
    this.peer = new CorePeer(site, registry, callbacks);
    const udm = { registry, callbacks, profiles: registry.profile.bind(registry) };
    this.routes = [
      ...[...this.authentications.routes, ...uecmRoutes(udm), ...sdmRoutes(udm)],
      ...(policy ? policyRoutes(udm.profiles) : []),
    ];
  }

  reconnected(): void {
    this.#keysAt = Number.NEGATIVE_INFINITY;
    this.tick();
  }

  /** Call it every second. */
  tick(): void {
    this.outbox.retry();
    if (this.#site.env.uptime() >= this.#keysAt) background(this.#calls.share("keys", () => this.#refreshKeys()));
  }

  *#refreshKeys(): Role<void> {
    const { env, log, commits, networks } = this.#site;
    this.#keysAt = env.uptime() + KEYS_MS;
    try {
      yield* this.keys.refresh(networks.likeliest(undefined).network.home);
      commits.now();
    } catch (error) {
      log.debug({ cause: messageOf(error) }, "cannot ask home for SUCI keys for now");
    }
  }
}
