import type { Env } from "../core/env.ts";
import { credentialsOf } from "../home/groups/provision.ts";
import type { Unrepaired } from "../protocols/registry.ts";
import type { Credentials } from "../protocols/shared/credentials.ts";
import type { Policy } from "../protocols/shared/group.ts";
import type { Store } from "../store/store.ts";
import type { NewSubscriber } from "../subscription/subscriber.ts";
import { DEFAULT_PLMN } from "../wire/nas/location.ts";

export const labImsi = (index: number): string => DEFAULT_PLMN + String(index + 1).padStart(10, "0");

export const labGroup = (index: number): string => `group-${index + 1}`;

export function* labSubscribers(env: Env, from: number, to: number): Iterable<NewSubscriber> {
  for (let index = from; index < to; index++) {
    const key = { algorithm: "milenage", k: env.random(16), opc: env.random(16) } as const;
    yield { imsi: labImsi(index), key, amf: 0x8000, sqn: 0 };
  }
}

export interface Population {
  devices: number;
  groupSize: number;
  policy: Policy;
  unrepaired?: Unrepaired | undefined;
}

/** Makes subscribers with random keys, puts them in groups, and gives each its credentials. */
export async function* populate(store: Store, env: Env, population: Population): AsyncIterable<Credentials> {
  const { devices, groupSize, policy, unrepaired } = population;
  for (let from = 0; from < devices; from += groupSize) {
    const subscribers = [...labSubscribers(env, from, Math.min(from + groupSize, devices))];
    await store.putSubscribers(subscribers);
    const imsis = subscribers.map(({ imsi }) => imsi);
    const group = await store.createGroup(labGroup(from / groupSize), policy, { imsis });
    yield* credentialsOf(store, group, { env, unrepaired });
  }
}
