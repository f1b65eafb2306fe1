import { type Callback, nodeAt } from "../subscription/core-context.ts";
import type { NewDelivery, Target } from "./deliveries.ts";
import type { Location } from "./locations.ts";

// Who must hear of a subscriber. In 4G that is its MME. In 5G it is its AMF, its SMFs, and whoever watches its data.

export const targetAt = (callback: Callback, plmn: string): Target => ({
  host: nodeAt(callback),
  realm: "",
  via: callback.peer,
  plmn,
});

/** For the node that holds the subscriber. */
export function cancellation(subject: string, to: Target & Pick<Location, "core">, flags: number): NewDelivery {
  const { callback } = to.core?.amf ?? {};
  return { kind: "cancel", subject, to, flags, callbacks: callback && [callback] };
}

/** For every node that has asked to hear of the subscriber's end. */
export function cancellations(subject: string, location: Location, flags: number): NewDelivery[] {
  const first = cancellation(subject, location, flags);
  const byNode = new Map([[location.host, first]]);
  for (const { callback, pduSessionId } of location.core?.sessions ?? []) {
    if (!callback) continue;
    const to = targetAt(callback, location.plmn);
    const callbacks = [...(byNode.get(to.host)?.callbacks ?? []), { ...callback, pduSessionId }];
    byNode.set(to.host, { ...first, to, callbacks });
  }
  return [...byNode.values()];
}

/** Those that are told of a new profile. */
export function watchers(location: Location): Target[] {
  const { core, plmn } = location;
  const subscribed = core?.subscriptions?.map(({ callback }) => targetAt(callback, plmn)) ?? [];
  return core?.amf ? subscribed : [location, ...subscribed];
}
