import { sameHost } from "../../core/address.ts";
import { hasCode, messageOf } from "../../core/errors.ts";
import type { Callbacks } from "../../sbi/callbacks.ts";
import { type DeregistrationReason, deregistration, modification } from "../../sbi/notifications.ts";
import type { ProfileSource } from "../../sbi/registry.ts";
import { type Delivery, type Target, Why } from "../../store/deliveries.ts";
import type { Store } from "../../store/store.ts";
import { type Callback, is5gNode, nodeAt } from "../../subscription/core-context.ts";
import type { EffectiveProfile } from "../../subscription/defaults.ts";
import type { Carrier, Outcome } from "../courier.ts";

type Notice = [Callback, body: object];

/** What a function answers to a notification that it does not implement. */
const UNSUPPORTED = [400, 405, 501];

/** Turns deliveries into deregistration and data change notifications. */
export class SbiCarrier implements Carrier {
  readonly #store: Store;
  readonly #profiles: ProfileSource;
  readonly #callbacks: Callbacks;

  constructor(store: Store, profiles: ProfileSource, callbacks: Callbacks) {
    this.#store = store;
    this.#profiles = profiles;
    this.#callbacks = callbacks;
  }

  reaches({ host }: Target): boolean {
    return is5gNode(host);
  }

  async prepare(delivery: Delivery): ReturnType<Carrier["prepare"]> {
    const notices = await this.#notices(delivery);
    if (notices.length === 0) return undefined;
    return async (done): Promise<void> => {
      const outcomes = await Promise.all(notices.map((notice) => this.#send(delivery, notice)));
      const failures = outcomes.filter((outcome) => !outcome.delivered);
      done(failures.find(({ kind }) => kind !== "unsupported") ?? failures[0] ?? { delivered: true });
    };
  }

  async #notices(delivery: Delivery): Promise<Notice[]> {
    const { kind, subject, to, flags, callbacks = [] } = delivery;
    if (kind === "cancel") {
      const reason = await this.#reason(delivery);
      return callbacks.map((callback) => [callback, deregistration(reason, callback.pduSessionId)]);
    }
    if (kind !== "profile") return [];
    const [location, profile] = await Promise.all([this.#store.location(subject), this.#profileIfAllowed(delivery)]);
    if (!profile || location?.purged) return [];
    return (location?.core?.subscriptions ?? [])
      .filter(({ callback }) => sameHost(nodeAt(callback), to.host))
      .map((subscription) => [subscription.callback, modification(subscription, profile, flags)]);
  }

  /** A subscriber may have been let in again while its cancellation waited. */
  async #reason(delivery: Delivery): Promise<DeregistrationReason> {
    if (delivery.flags) {
      const isOut = delivery.flags & Why.withdrawn && !(await this.#profileIfAllowed(delivery));
      return isOut ? "SUBSCRIPTION_WITHDRAWN" : "REREGISTRATION_REQUIRED";
    }
    const location = await this.#store.location(delivery.subject);
    if (location && !location.core?.amf) return "5GS_TO_EPS_MOBILITY";
    return location?.core?.amf?.initial ? "UE_INITIAL_REGISTRATION" : "UE_REGISTRATION_AREA_CHANGE";
  }

  #profileIfAllowed({ subject, to }: Delivery): Promise<EffectiveProfile | undefined> {
    return this.#profiles(subject, [to.plmn]).catch((error: unknown) => {
      if (hasCode(error, "unknown-subscriber") || hasCode(error, "not-allowed")) return undefined;
      throw error;
    });
  }

  async #send({ kind, to }: Delivery, [callback, body]: Notice): Promise<Outcome> {
    try {
      const { status } = await this.#callbacks.post(callback, body);
      // With 404 the function says that it does not have the subscriber.
      if (status < 300 || status === 404) return { delivered: true };
      const cause = `${to.host} answered ${status}`;
      if (kind === "profile" && UNSUPPORTED.includes(status)) return { delivered: false, cause, kind: "unsupported" };
      return { delivered: false, cause, kind: status >= 500 || status === 429 ? "passing" : "refused" };
    } catch (error) {
      return { delivered: false, cause: messageOf(error), kind: hasCode(error, "rejected") ? "refused" : "passing" };
    }
  }
}
