import type { SubscriberKey } from "../crypto/algorithm.ts";
import { contradictionsIn } from "./contradictions.ts";
import type { Profile } from "./profile.ts";

/** What an import may say of a subscriber beside its keys. What it leaves out stays as it is. */
export interface Details {
  /** There is no opposite: an import never enables. */
  disabled?: boolean;
  profile?: Profile;
  /** The source has no name for its one APN, so it speaks of whichever is the default. */
  unnamedApn?: boolean;
  /** The name of a group, which is made if there is none. */
  group?: string;
  /** For a group that has to be made: a checked policy, as JSON. */
  groupPolicy?: string;
}

export interface NewSubscriber {
  imsi: string;
  key: SubscriberKey;
  /** 16 bits. */
  amf: number;
  /** The highest SQN (48 bits) that may have been used. */
  sqn: number;
  details?: Details;
}

type Apns = NonNullable<Profile["apns"]>;

function mergedApns(stored: Apns | undefined, given: Apns, unnamed: boolean | undefined): Apns | undefined {
  if (!unnamed) {
    // A bare name says nothing against what is stored for it.
    return given.map((apn) => (Object.keys(apn).length === 1 && stored?.find(({ name }) => name === apn.name)) || apn);
  }
  const { name: _, ...settings } = given[0] as Apns[number];
  if (stored) return stored.map((apn, at) => (at === 0 ? { ...apn, ...settings } : apn));
  // The default QCI alone is no reason to hide a group's APNs.
  return JSON.stringify(settings) === '{"qci":9}' ? undefined : given;
}

/** The stored fields that fit beside the import's. */
function fitting(stored: Profile, given: Profile): Profile {
  let kept = given;
  for (const [name, value] of Object.entries(stored)) {
    const tried = { [name]: value, ...kept };
    if (contradictionsIn(tried).length === 0) kept = tried;
  }
  return kept;
}

/** The fields that an import gives replace the stored ones, and those that would contradict them. */
export function mergedProfile(stored: Profile | undefined, { profile, unnamedApn }: Details): Profile | undefined {
  if (!profile) return stored;
  const merged: Profile = { ...stored, ...profile };
  if (profile.apns) merged.apns = mergedApns(stored?.apns, profile.apns, unnamedApn);
  if (!merged.apns) delete merged.apns;
  if (stored && contradictionsIn(merged).length > contradictionsIn(stored).length) return fitting(stored, profile);
  return Object.keys(merged).length > 0 ? merged : undefined;
}
