import type { Profile } from "../protocols/profile.ts";
import type { Avps } from "../wire/diameter/dictionary.ts";
import { encodeTbcd } from "../wire/identity.ts";

type Ambr = NonNullable<Profile["ambr"]>;
type Apn = NonNullable<Profile["apns"]>[number];
type EffectiveProfile = Omit<Profile, "apns"> & { ambr: Ambr; apns: (Apn & { pdnType: keyof typeof PDN_TYPES })[] };

const DEFAULT_AMBR: Ambr = { uplink: 100_000_000, downlink: 100_000_000 };
const DEFAULT_APNS: Apn[] = [{ name: "internet" }];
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
