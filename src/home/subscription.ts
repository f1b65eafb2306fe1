import type { Profile } from "../protocols/profile.ts";
import type { Avps } from "../wire/diameter/dictionary.ts";
import { encodeTbcd } from "../wire/identity.ts";

type Ambr = NonNullable<Profile["ambr"]>;
type Apn = NonNullable<Profile["apns"]>[number];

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

/** Subscription-Data (TS 29.272 clause 7.3.2). A later profile's fields replace an earlier one's. */
export function subscriptionData(...profiles: (Profile | undefined)[]): Avps {
  const profile: Profile = Object.assign({}, ...profiles);
  const { ambr = DEFAULT_AMBR, apns = DEFAULT_APNS, msisdn } = profile;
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
        pdnType: PDN_TYPES[apn.pdnType ?? "ipv4v6"],
        serviceSelection: apn.name,
        epsSubscribedQosProfile: {
          qosClassIdentifier: apn.qci ?? 9,
          allocationRetentionPriority: {
            priorityLevel: apn.priority ?? 8,
            preEmptionCapability: PRE_EMPTION_DISABLED,
            preEmptionVulnerability: PRE_EMPTION_DISABLED,
          },
        },
        ambr: ambrAvps(apn.ambr ?? ambr),
      })),
    },
    subscribedPeriodicRauTauTimer: profile.periodicTauSeconds,
  };
}
