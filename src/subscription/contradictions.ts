import type { Profile } from "./profile.ts";

type Apn = NonNullable<Profile["apns"]>[number];

/** The QCIs with a guaranteed bit rate (TS 23.203 table 6.1.7). */
const GBR_QCIS = new Set([1, 2, 3, 4, 65, 66, 67, 71, 72, 73, 74, 75, 76, 82, 83, 84, 85]);

export const sameApn = (a: string, b: string): boolean => a.toLowerCase() === b.toLowerCase();

export function staticAddresses({ address, ipv6Address }: Apn): {
  ipv4?: string | undefined;
  ipv6?: string | undefined;
} {
  return address?.includes(":") ? { ipv6: address } : { ipv4: address, ipv6: ipv6Address };
}

function* inApn(apn: Apn, at: number, all: readonly Apn[]): Generator<string> {
  const { name, pdnType, qci, address, ipv6Address } = apn;
  const { ipv4, ipv6 } = staticAddresses(apn);
  if (name === "*" && at === 0)
    yield "the first APN is the default, and cannot be the wildcard (TS 29.272 clause 7.3.35)";
  if (name === "*" && (ipv4 || ipv6)) yield "the wildcard cannot have a static address";
  if (all.findIndex((other) => sameApn(other.name, name)) < at) yield `two APNs have the name ${name}`;
  if (qci && GBR_QCIS.has(qci)) {
    yield `QCI ${qci} has a guaranteed bit rate, which a default bearer cannot have; use 5 to 9, or another non-GBR QCI`;
  }
  if (ipv4 && (pdnType === "ipv6" || pdnType === "non-ip")) yield `a ${pdnType} APN cannot have an IPv4 address`;
  if (ipv6 && (pdnType === "ipv4" || pdnType === "non-ip")) yield `a ${pdnType} APN cannot have an IPv6 address`;
  if (ipv6Address && ipv6 === address) yield "address and ipv6Address are both IPv6 addresses";
}

function* inSlices({ slices = [], apns }: Profile): Generator<string> {
  const names = slices.map(({ sst, sd = "ffffff" }) => `${sst}-${sd.toLowerCase()}`);
  for (const [at, slice] of slices.entries()) {
    if (names.indexOf(names[at] as string) < at) yield `profile.slices.${at}: two slices have this SST and SD`;
    const missing = apns && slice.apns?.find((name) => !apns.some((apn) => sameApn(apn.name, name)));
    if (missing) yield `profile.slices.${at}: ${missing} is not among the profile's APNs`;
  }
}

/** What TS 29.272 forbids in a profile, and where it contradicts itself. */
export function contradictionsIn(profile: Profile): string[] {
  const { apns = [], activeTimeSeconds = 0, periodicTauSeconds = Infinity, edrx, radioTypes } = profile;
  const causes = apns.flatMap((apn, at) => Array.from(inApn(apn, at, apns), (cause) => `profile.apns.${at}: ${cause}`));
  if (activeTimeSeconds >= periodicTauSeconds) {
    causes.push("profile.activeTimeSeconds: it must be less than periodicTauSeconds, or the device never sleeps");
  }
  for (const type of ["lte", "nb-iot"] as const) {
    if (edrx?.[type] && radioTypes && !radioTypes.some((allowed) => allowed.startsWith(type))) {
      causes.push(`profile.edrx.${type}: radioTypes does not allow ${type}`);
    }
  }
  return [...causes, ...inSlices(profile)];
}

/** What belongs to one subscriber, and so not in a group's profile. */
export function sharedByMembers({ msisdn, apns = [] }: Profile): string[] {
  const advice = "set it in each subscriber's profile";
  return [
    ...(msisdn ? [`profile.msisdn: every member would have the same MSISDN; ${advice}`] : []),
    ...apns.flatMap(({ address, ipv6Address }, at) =>
      address || ipv6Address ? `profile.apns.${at}: every member would have the same static address; ${advice}` : [],
    ),
  ];
}
