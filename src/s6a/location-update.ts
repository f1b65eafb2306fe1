import type { EffectiveProfile } from "../subscription/defaults.ts";
import type { RadioType } from "../subscription/radio.ts";
import { type Avps, ExperimentalResult, VENDOR_3GPP } from "../wire/diameter/dictionary.ts";
import { DiameterError } from "../wire/diameter/error.ts";
import { ULA_FLAGS } from "../wire/diameter/s6a.ts";
import { apnsFor, Feature, RAT_TYPES, subscriptionData } from "./subscription-data.ts";

/** Every feature that Muster has is in the second list of TS 29.272 clause 7.3.10. */
const FEATURE_LIST_ID = 2;
const OURS = Object.values(Feature).reduce((all, bit) => all | bit, 0);
export const OUR_FEATURES: NonNullable<Avps["supportedFeatures"]> = [
  { vendorId: VENDOR_3GPP, featureListId: FEATURE_LIST_ID, featureList: OURS },
];
const RADIO_OF = new Map(Object.entries(RAT_TYPES).map(([name, code]) => [code as number, name as RadioType]));

/** The features that the request's sender shares with Muster. */
export function featuresIn({ supportedFeatures }: Avps): number {
  const list = supportedFeatures?.find(
    (each) => each.vendorId === VENDOR_3GPP && each.featureListId === FEATURE_LIST_ID,
  );
  return (list?.featureList ?? 0) & OURS;
}

/** Throws unless the profile lets this ULR in (clause 5.2.1.1.3). */
export function requireServable(ulr: Avps, profile: EffectiveProfile): void {
  const radio = RADIO_OF.get(ulr.ratType as number);
  const { radioTypes } = profile;
  if (radioTypes && !(radio && radioTypes.includes(radio))) {
    const cause = `the profile allows ${radioTypes.join(", ")}, and the device is on ${radio ?? `RAT-Type ${ulr.ratType}`}`;
    throw new DiameterError(ExperimentalResult.ratNotAllowed, cause, { experimental: true });
  }
  if (apnsFor(profile, featuresIn(ulr)).length === 0) {
    const cause = "the profile has only non-IP APNs, and the MME's Supported-Features does not offer them";
    throw new DiameterError(ExperimentalResult.unknownEpsSubscription, cause, { experimental: true });
  }
}

/** The AVPs of a successful ULA. */
export function locationAnswer(ulr: Avps, profile: EffectiveProfile): Avps {
  const supportedFeatures = ulr.supportedFeatures && OUR_FEATURES;
  return { supportedFeatures, ulaFlags: ULA_FLAGS, subscriptionData: subscriptionData(profile, featuresIn(ulr)) };
}
