import type { Env } from "../core/env.ts";
import { sameHost } from "../store/locations.ts";
import type { Location, Store, Subscriber } from "../store/store.ts";
import { type Avps, ExperimentalResult } from "../wire/diameter/dictionary.ts";
import { DiameterError } from "../wire/diameter/error.ts";
import { required } from "../wire/diameter/failures.ts";
import { hostIn, imsiIn, networkIn, ULA_FLAGS } from "../wire/diameter/s6a.ts";
import { type Caller, requireNetwork } from "./caller.ts";
import { requireRoaming } from "./groups.ts";
import { subscriptionData } from "./subscription.ts";
import { unknownSubscriber } from "./vectors.ts";

/** TS 29.272 clause 7.3.48. */
const FREEZE_M_TMSI = 1;

const imeiIn = (avps: Avps): string | undefined => /^\d{14,15}$/.exec(avps.terminalInformation?.imei ?? "")?.[0];

/** Whether a request is from the MME that holds the subscriber. A peer cannot speak for another network's MME. */
function holds(location: Location | undefined, host: string, caller: Caller): location is Location {
  return !!location && sameHost(location.host, host) && (caller.servingNetworks?.includes(location.plmn) ?? true);
}

/** Which MME has each subscriber (TS 29.272 clauses 5.2.1 and 5.2.5). */
export class LocationRegister {
  readonly #store: Store;
  readonly #env: Env;

  constructor(store: Store, env: Env) {
    this.#store = store;
    this.#env = env;
  }

  async update(avps: Avps, caller: Caller): Promise<Avps> {
    const { plmn } = networkIn(avps);
    requireNetwork(caller, plmn);
    const host = required(avps, "originHost");
    const realm = hostIn(avps, "originRealm");
    const subscriber = await this.#subscriber(avps);
    const group = subscriber.group && (await this.#store.group(subscriber.group.gid));
    if (group) requireRoaming(group, plmn);
    let registered = false;
    await this.#store.changeLocation(subscriber.imsi, (old): Location => {
      registered = true;
      return { host, realm, via: caller.originHost, plmn, at: this.#env.now(), imei: imeiIn(avps) ?? old?.imei };
    });
    if (!registered) throw unknownSubscriber(subscriber.imsi);
    return { ulaFlags: ULA_FLAGS, subscriptionData: subscriptionData(group?.policy.profile, subscriber.profile) };
  }

  async purge(avps: Avps, caller: Caller): Promise<Avps> {
    const host = required(avps, "originHost");
    const { imsi } = await this.#subscriber(avps);
    const found = await this.#store.changeLocation(imsi, (old) =>
      holds(old, host, caller) ? { ...old, purged: true } : old,
    );
    return { puaFlags: holds(found, host, caller) ? FREEZE_M_TMSI : 0 };
  }

  async notify(avps: Avps, caller: Caller): Promise<Avps> {
    const host = required(avps, "originHost");
    const { imsi } = await this.#subscriber(avps);
    const imei = imeiIn(avps);
    const found = await this.#store.changeLocation(imsi, (old) =>
      imei && holds(old, host, caller) ? { ...old, imei } : old,
    );
    if (holds(found, host, caller)) return {};
    throw new DiameterError(ExperimentalResult.unknownServingNode, `IMSI ${imsi} is not registered at this MME`, {
      experimental: true,
    });
  }

  async #subscriber(avps: Avps): Promise<Subscriber> {
    const imsi = imsiIn(avps);
    const subscriber = await this.#store.subscriber(imsi);
    if (!subscriber?.enabled) throw unknownSubscriber(imsi);
    return subscriber;
  }
}
