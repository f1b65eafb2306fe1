import type { Store, Subscriber } from "../store/store.ts";
import type { Profile } from "../subscription/profile.ts";

/** What may be shown of a subscriber: everything but its keys. */
export interface Summary {
  imsi: string;
  enabled: boolean;
  algorithm: string;
  amf: string;
  sqn: number;
  group: string | null;
  slot: number | null;
  profile?: Profile | undefined;
}

export const amfHex = (amf: number): string => amf.toString(16).padStart(4, "0");

export async function summariser(store: Store): Promise<(subscriber: Subscriber) => Summary> {
  const names = new Map((await store.groups()).map(({ gid, name }) => [gid, name]));
  return ({ imsi, enabled, key, amf, sqn, group, profile }: Subscriber): Summary => ({
    imsi,
    enabled,
    algorithm: key.algorithm,
    amf: amfHex(amf),
    sqn,
    group: (group && names.get(group.gid)) ?? null,
    slot: group?.slot ?? null,
    profile,
  });
}
