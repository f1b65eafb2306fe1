import { MusterError } from "../core/errors.ts";
import type { Delivery, DeliveryKind } from "../store/deliveries.ts";
import { rosterSubject, Why } from "../store/deliveries.ts";
import type { Location } from "../store/locations.ts";
import type { Store, Subscriber } from "../store/store.ts";

/** Something that a node has yet to learn. */
export interface Waiting {
  node: string;
  kind: DeliveryKind | "review";
  /** In plain words. */
  what: string;
  /** Milliseconds since 1970. */
  since: number;
  tries: number;
  trouble?: string | undefined;
}

export interface Whereabouts {
  /** Where it last registered under the standard. */
  location: Omit<Location, "run" | "requests"> | undefined;
  /** The serving nodes that have a session of it under a group protocol, as of their last reports. */
  sessions: { host: string; plmn: string }[];
  /** The nodes that hold its group's grants or stock. */
  holders: { host: string; plmn: string }[];
  waiting: Waiting[];
}

function describe({ kind, flags }: Delivery): string {
  if (kind === "roster") return "a change of its group";
  if (kind !== "cancel") return "a new profile";
  if (flags & Why.withdrawn) return "a cancellation, because it is barred";
  return `a cancellation, because it has ${flags ? "a new key" : "moved"}`;
}

async function locationOfSubscriber(store: Store, imsi: string): Promise<Whereabouts["location"]> {
  const stored = await store.location(imsi);
  if (!stored) return undefined;
  const { run, requests: _, ...location } = stored;
  return run === undefined || run === (await store.runOf(location.host)) ? location : { ...location, purged: true };
}

/** It works for a subscriber that has been removed too, whose node may not know yet. */
export async function whereabouts(
  store: Store,
  imsi: string,
  subscriber: Subscriber | undefined,
): Promise<Whereabouts> {
  const { gid, slot = 0 } = subscriber?.group ?? {};
  const location = await locationOfSubscriber(store, imsi);
  const holders = gid === undefined ? [] : (await store.holders(gid)).map(({ to: { host, plmn } }) => ({ host, plmn }));
  const subjects = new Set([imsi, ...holders.map(({ plmn }) => rosterSubject(gid as number, plmn))]);
  const waiting = (await store.deliveries.about([...subjects])).map((delivery): Waiting => {
    const { to, kind, since, tries, trouble } = delivery;
    return { node: to.host, kind, what: describe(delivery), since, tries, trouble };
  });
  const review = (await store.deliveries.reviews()).find((each) => each.gid === gid && each.nextSlot <= slot);
  if (review && location && !location.purged) {
    waiting.push({
      node: location.host,
      kind: "review",
      what: "its group's new policy",
      since: review.since,
      tries: 0,
    });
  }
  return { location, sessions: gid === undefined ? [] : await store.nodesServing(gid, slot), holders, waiting };
}

/** The error for a subscriber that does not exist, which names any node that has yet to hear of its removal. */
export function notASubscriber(imsi: string, { waiting }: Whereabouts): MusterError {
  const nodes = waiting.map(({ node }) => node).join(", ");
  return new MusterError(
    "unknown-subscriber",
    `there is no subscriber ${imsi}${nodes && `; its cancellation still waits for ${nodes}`}`,
  );
}
