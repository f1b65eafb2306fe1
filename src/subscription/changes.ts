import { createHash } from "node:crypto";
import type { EffectiveProfile } from "./defaults.ts";

const MAX_APNS = 16;
/** What a profile may lack. A stored delivery has these by their place, so add at the end. */
const OPTIONAL = {
  msisdn: (profile: EffectiveProfile): unknown => profile.msisdn,
  periodicTauSeconds: (profile: EffectiveProfile): unknown => profile.periodicTauSeconds,
  activeTimeSeconds: (profile: EffectiveProfile): unknown => profile.activeTimeSeconds,
  chargingCharacteristics: (profile: EffectiveProfile): unknown => profile.chargingCharacteristics,
  lteEdrx: (profile: EffectiveProfile): unknown => profile.edrx?.lte,
  nbIotEdrx: (profile: EffectiveProfile): unknown => profile.edrx?.["nb-iot"],
};
export type OptionalField = keyof typeof OPTIONAL;
const OPTIONAL_FIELDS = Object.keys(OPTIONAL) as OptionalField[];

/** A bit for each place in the list of APNs and each optional field that the profile has. Several combine with `|`. */
export function profileParts(profile: EffectiveProfile): number {
  return OPTIONAL_FIELDS.reduce(
    (parts, field, at) => (OPTIONAL[field](profile) === undefined ? parts : parts | (1 << (MAX_APNS + at))),
    2 ** profile.apns.length - 1,
  );
}

/** What a node that may hold these parts must give up. APNs are counted from 1. */
export function withdrawnFrom(parts: number, profile: EffectiveProfile): { apns: number[]; fields: OptionalField[] } {
  const gone = parts & ~profileParts(profile);
  return {
    apns: Array.from({ length: MAX_APNS }, (_, at) => at + 1).filter((place) => gone & (1 << (place - 1))),
    fields: OPTIONAL_FIELDS.filter((_, at) => gone & (1 << (MAX_APNS + at))),
  };
}

function inKeyOrder(_: string, value: unknown): unknown {
  if (typeof value !== "object" || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}

export function profileDigest(profile: EffectiveProfile): Buffer {
  return createHash("sha256").update(JSON.stringify(profile, inKeyOrder)).digest().subarray(0, 8);
}
