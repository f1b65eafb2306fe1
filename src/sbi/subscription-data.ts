import { staticAddresses } from "../subscription/contradictions.ts";
import type { Ambr, EffectiveApn, EffectiveProfile } from "../subscription/defaults.ts";
import { EDRX_CYCLES, type RadioType } from "../subscription/radio.ts";
import { type Slice, sliceName, slicesOf } from "../subscription/slices.ts";
import { Problem } from "../wire/sbi/problem.ts";

// A profile in the words of TS 29.503 clause 6.1.6. What is undefined is left out of the JSON.

const UNITS = ["bps", "Kbps", "Mbps", "Gbps", "Tbps"];
/** The radios that reach a 5G core. The first name of each is the usual one. */
const RAT_TYPES: [RadioType, string, RegExp][] = [
  ["nr", "NR", /^NR/],
  ["lte", "EUTRA", /^(EUTRA|WB_E_UTRAN)/],
  ["lte-m", "LTE-M", /^LTE[-_]M/],
  ["nb-iot", "NBIOT", /^NB_?IOT/],
];
/** The default first. */
const SESSION_TYPES: Record<EffectiveApn["pdnType"], string[]> = {
  ipv4: ["IPV4"],
  ipv6: ["IPV6"],
  ipv4v6: ["IPV4V6", "IPV4", "IPV6"],
  "ipv4-or-ipv6": ["IPV4", "IPV6"],
  "non-ip": ["UNSTRUCTURED"],
};

const unlessEmpty = <T>(list: T[]): T[] | undefined => (list.length > 0 ? list : undefined);

/** In whole numbers, since stock cores drop a fraction. */
function bitRate(bitsPerSecond: number): string {
  const power = UNITS.findLastIndex((_, at) => bitsPerSecond % 1000 ** at === 0);
  return `${bitsPerSecond / 1000 ** power} ${UNITS[power]}`;
}

export const ambrOf = ({ uplink, downlink }: Ambr): object => ({
  uplink: bitRate(uplink),
  downlink: bitRate(downlink),
});

export const qosOf = ({ qci, priority, preempts, preemptable }: EffectiveApn): object => ({
  "5qi": qci,
  arp: {
    priorityLevel: priority,
    preemptCap: preempts ? "MAY_PREEMPT" : "NOT_PREEMPT",
    preemptVuln: preemptable ? "PREEMPTABLE" : "NOT_PREEMPTABLE",
  },
});

export function requireRadio({ radioTypes }: EffectiveProfile, ratType: string): void {
  if (!radioTypes || RAT_TYPES.some(([type, , names]) => names.test(ratType) && radioTypes.includes(type))) return;
  const cause = `the profile allows ${radioTypes.join(", ")}, and the device is on ${ratType}`;
  throw new Problem(403, "RAT_NOT_ALLOWED", cause);
}

export function nssaiOf(profile: EffectiveProfile): object {
  const slices = slicesOf(profile);
  const those = (wanted: boolean): object[] => slices.flatMap((each) => (each.isDefault === wanted ? each.snssai : []));
  return { defaultSingleNssais: those(true), singleNssais: unlessEmpty(those(false)) };
}

export function amData(profile: EffectiveProfile): Record<string, unknown> {
  const { msisdn, radioTypes, edrx, activeTimeSeconds } = profile;
  const barred = RAT_TYPES.filter(([type]) => radioTypes && !radioTypes.includes(type));
  const cycles = Object.entries({ EUTRA: edrx?.lte, "LTE-M": edrx?.lte, NBIOT: edrx?.["nb-iot"] });
  return {
    gpsis: msisdn && [`msisdn-${msisdn}`],
    subscribedUeAmbr: ambrOf(profile.ambr),
    nssai: nssaiOf(profile),
    ratRestrictions: unlessEmpty(barred.map(([, name]) => name)),
    subsRegTimer: profile.periodicTauSeconds,
    activeTime: activeTimeSeconds,
    // 5G's power saving is MICO mode, in which the active time applies.
    micoAllowed: activeTimeSeconds === undefined ? undefined : true,
    edrxParametersList: unlessEmpty(
      cycles.flatMap(([ratType, cycle]) =>
        cycle ? { ratType, edrxValue: EDRX_CYCLES.indexOf(cycle).toString(2).padStart(4, "0") } : [],
      ),
    ),
    "3gppChargingCharacteristics": profile.chargingCharacteristics,
  };
}

export function smfSelectData(profile: EffectiveProfile): Record<string, unknown> {
  const infos = slicesOf(profile)
    .filter(({ apns }) => apns.length > 0)
    .map(({ snssai, apns }) => {
      const first = apns.find(({ name }) => name !== "*");
      const dnnInfos = apns.map((apn) => ({ dnn: apn.name, defaultDnnIndicator: apn === first || undefined }));
      return [sliceName(snssai), { dnnInfos }];
    });
  return { subscribedSnssaiInfos: Object.fromEntries(infos) };
}

function dnnConfiguration(apn: EffectiveApn, profile: EffectiveProfile): object {
  const { ipv4, ipv6 } = staticAddresses(apn);
  const types = SESSION_TYPES[apn.pdnType];
  return {
    pduSessionTypes: { defaultSessionType: types[0], allowedSessionTypes: types },
    sscModes: { defaultSscMode: "SSC_MODE_1", allowedSscModes: ["SSC_MODE_1"] },
    "5gQosProfile": qosOf(apn),
    sessionAmbr: ambrOf(apn.ambr ?? profile.ambr),
    "3gppChargingCharacteristics": apn.chargingCharacteristics ?? profile.chargingCharacteristics,
    staticIpAddress: unlessEmpty([
      ...(ipv4 ? [{ ipv4Addr: ipv4 }] : []),
      // The schema takes only the short form of RFC 5952, which is what a URL has.
      ...(ipv6 ? [{ ipv6Addr: new URL(`http://[${ipv6}]`).hostname.slice(1, -1) }] : []),
    ]),
  };
}

export function smData(profile: EffectiveProfile, slices: readonly Slice[]): object[] {
  return slices.map(({ snssai, apns }) => ({
    singleNssai: snssai,
    dnnConfigurations: Object.fromEntries(apns.map((apn) => [apn.name, dnnConfiguration(apn, profile)])),
  }));
}
