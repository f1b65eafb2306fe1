import { profileDigest, profileParts } from "../subscription/changes.ts";
import { type EffectiveProfile, effectiveProfile } from "../subscription/defaults.ts";
import type { Profile } from "../subscription/profile.ts";

interface Subscription {
  profile: EffectiveProfile;
  /** What home is told of it. */
  told: { digest: Buffer; parts: number };
}

const NO_PROFILE: Profile = {};
const inherited = new WeakMap<Profile, Subscription>();

/** Most members have only their group's profile, so that one is worked out once. */
export function subscriptionOf(group: Profile = NO_PROFILE, own?: Profile): Subscription {
  const known = own ? undefined : inherited.get(group);
  if (known) return known;
  const profile = effectiveProfile(group, own);
  const subscription = { profile, told: { digest: profileDigest(profile), parts: profileParts(profile) } };
  if (!own) inherited.set(group, subscription);
  return subscription;
}
