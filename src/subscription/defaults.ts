import type { Profile } from "./profile.ts";

export type Ambr = NonNullable<Profile["ambr"]>;
type Apn = NonNullable<Profile["apns"]>[number];
export type EffectiveApn = Apn & { pdnType: NonNullable<Apn["pdnType"]>; qci: number; priority: number };
export type EffectiveProfile = Omit<Profile, "apns"> & { ambr: Ambr; apns: EffectiveApn[] };

const DEFAULT_AMBR: Ambr = { uplink: 100_000_000, downlink: 100_000_000 };
const DEFAULT_APNS: Apn[] = [{ name: "internet" }];

/** A later profile's fields replace an earlier one's, and the defaults fill what is left. */
export function effectiveProfile(...profiles: (Profile | undefined)[]): EffectiveProfile {
  const { ambr = DEFAULT_AMBR, apns = DEFAULT_APNS, ...rest }: Profile = Object.assign({}, ...profiles);
  const filled = apns.map(({ name, pdnType = "ipv4v6", qci = 9, priority = 8, ...more }) => ({
    name,
    pdnType,
    qci,
    priority,
    ...more,
  }));
  return { ambr, apns: filled, ...rest };
}
