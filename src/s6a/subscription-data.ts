import type { OptionalField } from "../subscription/changes.ts";
import type { Ambr } from "../subscription/defaults.ts";
import { effectiveProfile } from "../subscription/defaults.ts";
import type { Profile } from "../subscription/profile.ts";
import type { Avps } from "../wire/diameter/dictionary.ts";
import { DICTIONARY } from "../wire/diameter/dictionary.ts";
import { pack, u32 } from "../wire/fields.ts";
import { encodeTbcd } from "../wire/identity.ts";

/** TS 29.272 clause 7.3.62. */
const PDN_TYPES = { ipv4: 0, ipv6: 1, ipv4v6: 2, "ipv4-or-ipv6": 3, "non-ip": 4 } as const;
const MAX_U32 = 2 ** 32 - 1;
const SERVICE_GRANTED = 0;
const ONLY_PACKET = 2;
const ALL_INCLUDED = 0;
const PRE_EMPTION_DISABLED = 1;

function ambrAvps({ uplink, downlink }: Ambr): Avps {
  const extended = (rate: number): number | undefined => (rate > MAX_U32 ? Math.ceil(rate / 1000) : undefined);
  return {
    maxRequestedBandwidthUl: Math.min(uplink, MAX_U32),
    maxRequestedBandwidthDl: Math.min(downlink, MAX_U32),
    extendedMaxRequestedBwUl: extended(uplink),
    extendedMaxRequestedBwDl: extended(downlink),
  };
}

/** Subscription-Data (TS 29.272 clause 7.3.2). */
export function subscriptionData(...profiles: (Profile | undefined)[]): Avps {
  const { ambr, apns, msisdn, periodicTauSeconds } = effectiveProfile(...profiles);
  return {
    subscriberStatus: SERVICE_GRANTED,
    msisdn: msisdn ? encodeTbcd(msisdn) : undefined,
    networkAccessMode: ONLY_PACKET,
    ambr: ambrAvps(ambr),
    apnConfigurationProfile: {
      contextIdentifier: 1,
      allApnConfigurationsIncludedIndicator: ALL_INCLUDED,
      apnConfiguration: apns.map((apn, at) => ({
        contextIdentifier: at + 1,
        servedPartyIpAddress: apn.address ? [apn.address] : undefined,
        pdnType: PDN_TYPES[apn.pdnType],
        serviceSelection: apn.name,
        epsSubscribedQosProfile: {
          qosClassIdentifier: apn.qci,
          allocationRetentionPriority: {
            priorityLevel: apn.priority,
            preEmptionCapability: PRE_EMPTION_DISABLED,
            preEmptionVulnerability: PRE_EMPTION_DISABLED,
          },
        },
        ambr: ambrAvps(apn.ambr ?? ambr),
      })),
    },
    subscribedPeriodicRauTauTimer: periodicTauSeconds,
  };
}

/** DSR-Flags (clause 7.3.25), by the number of the bit. */
const WITHDRAW_APNS = 3;
const WITHDRAWALS: Record<OptionalField, number> = { periodicTauSeconds: 14, msisdn: 23 };

/** The AVPs of a DSR that takes these away; undefined if there are none. */
export function withdrawalAvps({ apns, fields }: { apns: number[]; fields: OptionalField[] }): Avps | undefined {
  const bits = new Set([...(apns.length > 0 ? [WITHDRAW_APNS] : []), ...fields.map((field) => WITHDRAWALS[field])]);
  if (bits.size === 0) return undefined;
  const { code, vendor, mandatory } = DICTIONARY.contextIdentifier;
  return {
    dsrFlags: [...bits].reduce((flags, bit) => flags + 2 ** bit, 0),
    other: apns.map((place) => ({ code, vendor, mandatory, data: pack(u32, place) })),
  };
}
