import type { OptionalField } from "../subscription/changes.ts";
import { staticAddresses } from "../subscription/contradictions.ts";
import type { Ambr, EffectiveApn, EffectiveProfile } from "../subscription/defaults.ts";
import { accessRestrictionData, EDRX_CYCLES, type RadioType } from "../subscription/radio.ts";
import type { Avps } from "../wire/diameter/dictionary.ts";
import { DICTIONARY } from "../wire/diameter/dictionary.ts";
import { pack, u32 } from "../wire/fields.ts";
import { encodeTbcd } from "../wire/identity.ts";

/** TS 29.272 clause 7.3.62. Non-IP has an indicator of its own, and the MME then ignores this value. */
const PDN_TYPES = { ipv4: 0, ipv6: 1, ipv4v6: 2, "ipv4-or-ipv6": 3, "non-ip": 0 } as const;
/** TS 29.212 clause 5.3.31. */
export const RAT_TYPES: Record<RadioType, number> = {
  umts: 1000,
  gsm: 1001,
  lte: 1004,
  "nb-iot": 1005,
  nr: 1006,
  "lte-m": 1007,
};
/** Of Feature-List-ID 2. */
export const Feature = { nonIpApns: 1 << 21, removalOfMsisdn: 1 << 23, nrAsSecondaryRat: 1 << 27 } as const;
const ACCESS_MODES = { "packet-and-circuit": 0, packet: 2 } as const;
const MAX_U32 = 2 ** 32 - 1;
const SERVICE_GRANTED = 0;
const ALL_INCLUDED = 0;
const SGI_DELIVERY = 0;

/** Pre-emption is enabled by 0. */
const preEmption = (enabled: boolean | undefined): number => (enabled ? 0 : 1);
const isNonIp = (apn: EffectiveApn): boolean => apn.pdnType === "non-ip";

function ambrAvps({ uplink, downlink }: Ambr): Avps {
  const extended = (rate: number): number | undefined => (rate > MAX_U32 ? Math.ceil(rate / 1000) : undefined);
  return {
    maxRequestedBandwidthUl: Math.min(uplink, MAX_U32),
    maxRequestedBandwidthDl: Math.min(downlink, MAX_U32),
    extendedMaxRequestedBwUl: extended(uplink),
    extendedMaxRequestedBwDl: extended(downlink),
  };
}

/** The APNs that an MME with these features may be sent. None, if only the wildcard would be left to be the default. */
export function apnsFor({ apns }: EffectiveProfile, features: number): EffectiveApn[] {
  if (features & Feature.nonIpApns || !apns.some(isNonIp)) return apns;
  const withIp = apns.filter((apn) => !isNonIp(apn));
  return withIp.some(({ name }) => name !== "*") ? withIp : [];
}

function apnConfiguration(apn: EffectiveApn, contextIdentifier: number | undefined, ambr: Ambr): Avps {
  const addresses = Object.values(staticAddresses(apn)).filter((address) => address !== undefined);
  return {
    contextIdentifier,
    servedPartyIpAddress: addresses,
    pdnType: PDN_TYPES[apn.pdnType],
    serviceSelection: apn.name,
    epsSubscribedQosProfile: {
      qosClassIdentifier: apn.qci,
      allocationRetentionPriority: {
        priorityLevel: apn.priority,
        preEmptionCapability: preEmption(apn.preempts),
        preEmptionVulnerability: preEmption(apn.preemptable),
      },
    },
    chargingCharacteristics: apn.chargingCharacteristics,
    ambr: ambrAvps(apn.ambr ?? ambr),
    ...(isNonIp(apn) && { nonIpPdnTypeIndicator: 1, nonIpDataDeliveryMechanism: SGI_DELIVERY }),
  };
}

function apnConfigurationProfile(profile: EffectiveProfile, features: number): Avps {
  const idOf = (apn: EffectiveApn | undefined): number | undefined => apn && profile.apns.indexOf(apn) + 1;
  const apns = apnsFor(profile, features);
  const named = apns.filter(({ name }) => name !== "*");
  const [first = apns[0] as EffectiveApn] = named;
  return {
    contextIdentifier: idOf(first),
    // IP and non-IP each have a default (clause 7.3.34).
    additionalContextId: idOf(named.find((apn) => isNonIp(apn) !== isNonIp(first))),
    allApnConfigurationsIncludedIndicator: ALL_INCLUDED,
    apnConfiguration: apns.map((apn) => apnConfiguration(apn, idOf(apn), profile.ambr)),
  };
}

/** Subscription-Data (TS 29.272 clause 7.3.2), for an MME with these features. `apnsFor` must give it some APN. */
export function subscriptionData(profile: EffectiveProfile, features: number): Avps {
  const { ambr, msisdn, radioTypes, edrx, networkAccessMode = "packet" } = profile;
  return {
    subscriberStatus: SERVICE_GRANTED,
    msisdn: msisdn ? encodeTbcd(msisdn) : undefined,
    networkAccessMode: ACCESS_MODES[networkAccessMode],
    accessRestrictionData: radioTypes && accessRestrictionData(radioTypes),
    chargingCharacteristics: profile.chargingCharacteristics,
    ambr: ambrAvps(ambr),
    apnConfigurationProfile: apnConfigurationProfile(profile, features),
    subscribedPeriodicRauTauTimer: profile.periodicTauSeconds,
    edrxCycleLength: (["lte", "nb-iot"] as const).flatMap((type) =>
      edrx?.[type]
        ? { ratType: RAT_TYPES[type], edrxCycleLengthValue: Buffer.of(EDRX_CYCLES.indexOf(edrx[type])) }
        : [],
    ),
    activeTime: profile.activeTimeSeconds,
  };
}

/** For an IDR. What that leaves out stays as it was, so it says so where nothing is barred. */
export function insertedData(profile: EffectiveProfile, features: number): Avps {
  return { ...subscriptionData(profile, features), accessRestrictionData: accessRestrictionData(profile.radioTypes) };
}

/** DSR-Flags (clause 7.3.25), by the number of the bit. */
const WITHDRAW_APNS = 3;
const WITHDRAWALS: Record<OptionalField, number> = {
  chargingCharacteristics: 2,
  periodicTauSeconds: 14,
  msisdn: 23,
  activeTimeSeconds: 29,
  lteEdrx: 30,
  nbIotEdrx: 30,
};

/** The AVPs of a DSR that takes these away; undefined if there are none. */
export function withdrawalAvps({ apns, fields }: { apns: number[]; fields: OptionalField[] }): Avps | undefined {
  const bits = new Set([...(apns.length > 0 ? [WITHDRAW_APNS] : []), ...fields.map((field) => WITHDRAWALS[field])]);
  if (bits.size === 0) return undefined;
  const { code, vendor, mandatory } = DICTIONARY.contextIdentifier;
  const [lte, nbIot] = [fields.includes("lteEdrx"), fields.includes("nbIotEdrx")];
  return {
    dsrFlags: [...bits].reduce((flags, bit) => flags + 2 ** bit, 0),
    edrxRelatedRat: lte === nbIot ? undefined : { ratType: RAT_TYPES[lte ? "lte" : "nb-iot"] },
    other: apns.map((place) => ({ code, vendor, mandatory, data: pack(u32, place) })),
  };
}
