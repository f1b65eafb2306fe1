import type { Caller } from "../access/caller.ts";
import { sameHost } from "../core/address.ts";
import type { Env } from "../core/env.ts";
import type { Location, Store, Subscriber } from "../store/store.ts";
import type { EffectiveProfile } from "../subscription/defaults.ts";
import { effectiveProfile } from "../subscription/defaults.ts";
import { unknownSubscriber } from "./authentication.ts";
import { requireRoaming } from "./policy.ts";

/** A node that says it serves a subscriber. */
export type Registration = Pick<Location, "host" | "realm" | "plmn" | "imei">;

/** Whether a request is from the node that holds the subscriber. A peer cannot speak for another network's node. */
function holds(location: Location | undefined, host: string, caller: Caller): location is Location {
  return !!location && sameHost(location.host, host) && (caller.servingNetworks?.includes(location.plmn) ?? true);
}

/** Which node serves each subscriber (TS 29.272 clauses 5.2.1 and 5.2.5). */
export class Registrations {
  readonly #store: Store;
  readonly #env: Env;

  constructor(store: Store, env: Env) {
    this.#store = store;
    this.#env = env;
  }

  /** Resolves to the subscription that the node is to apply. */
  async register(imsi: string, { imei, ...node }: Registration, caller: Caller): Promise<EffectiveProfile> {
    const subscriber = await this.#subscriber(imsi);
    const group = subscriber.group && (await this.#store.group(subscriber.group.gid));
    if (group) requireRoaming(group, node.plmn);
    let registered = false;
    await this.#store.changeLocation(imsi, (old): Location => {
      registered = true;
      return { ...node, via: caller.originHost, at: this.#env.now(), imei: imei ?? old?.imei };
    });
    if (!registered) throw unknownSubscriber(imsi);
    return effectiveProfile(group?.policy.profile, subscriber.profile);
  }

  /** The node has forgotten the subscriber. Resolves to whether it was the one that held it. */
  purge(imsi: string, host: string, caller: Caller): Promise<boolean> {
    return this.#amend(imsi, host, caller, { purged: true });
  }

  /** Resolves to whether the node is the one that holds the subscriber. */
  noteImei(imsi: string, host: string, caller: Caller, imei: string | undefined): Promise<boolean> {
    return this.#amend(imsi, host, caller, imei ? { imei } : undefined);
  }

  async #amend(imsi: string, host: string, caller: Caller, change: Partial<Location> | undefined): Promise<boolean> {
    await this.#subscriber(imsi);
    const found = await this.#store.changeLocation(imsi, (old) =>
      change && holds(old, host, caller) ? { ...old, ...change } : old,
    );
    return holds(found, host, caller);
  }

  async #subscriber(imsi: string): Promise<Subscriber> {
    const subscriber = await this.#store.subscriber(imsi);
    if (!subscriber?.enabled) throw unknownSubscriber(imsi);
    return subscriber;
  }
}
