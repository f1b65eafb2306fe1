import { z } from "zod";
import { MusterError } from "../core/errors.ts";
import { contradictionsIn, sharedByMembers } from "./contradictions.ts";
import { EDRX_CYCLES_OF, RADIO_TYPES } from "./radio.ts";

/** The most that Extended-Max-Requested-BW, which counts kbit/s in 32 bits, can carry. */
const MAX_BITS_PER_SECOND = 4e12;
const rate = z.int().min(1).max(MAX_BITS_PER_SECOND);
const ambr = z.strictObject({ uplink: rate, downlink: rate }).describe("In bits a second");
const seconds = z.int().max(2 ** 32 - 1);
const charging = z.string().regex(/^[\da-f]{4}$/i, "expected 4 hex digits, such as 0800");

function whyNoApn(name: string): string {
  const [odd] = /[^a-z\d.-]/iu.exec(name) ?? [];
  return odd
    ? `an APN has only letters, digits, hyphens and dots (TS 23.003 clause 9.1), and this has ${JSON.stringify(odd)}`
    : "expected an APN, such as internet: parts of 1 to 63 characters, with dots between them";
}

const apnName = z
  .string()
  .max(100)
  .regex(/^(\*|[a-z\d-]{1,63}(\.[a-z\d-]{1,63})*)$/i, { error: ({ input }) => whyNoApn(String(input)) });

const apn = z.strictObject({
  name: apnName,
  pdnType: z.enum(["ipv4", "ipv6", "ipv4v6", "ipv4-or-ipv6", "non-ip"]).optional(),
  qci: z.int().min(1).max(254).optional(),
  priority: z.int().min(1).max(15).optional().describe("The ARP priority level; 1 is highest"),
  preempts: z.boolean().optional().describe("Whether its bearer may push out others"),
  preemptable: z.boolean().optional().describe("Whether its bearer may be pushed out"),
  ambr: ambr.optional(),
  address: z
    .union([z.ipv4(), z.ipv6()], { error: "expected an IPv4 or IPv6 address" })
    .optional()
    .describe("A static address"),
  ipv6Address: z.ipv6().optional().describe("A static IPv6 address, beside an IPv4 one in `address`"),
  chargingCharacteristics: charging.optional(),
});

const slice = z.strictObject({
  sst: z.int().min(0).max(255),
  sd: z
    .string()
    .regex(/^[\da-f]{6}$/i, "expected 6 hex digits")
    .optional(),
  default: z.boolean().optional().describe("If no slice says so, the first is the default"),
  apns: z.array(apnName).min(1).max(16).optional().describe("Its DNNs, the default first; without it, every APN"),
});

const edrxCycle = (cycles: readonly number[]): z.ZodOptional<z.ZodLiteral<number>> =>
  z.literal(cycles, { error: `expected one of these cycles, in seconds: ${cycles.join(", ")}` }).optional();

/** What a core is told of a subscription. A subscriber's fields replace its group's, and those the defaults. */
export const profileSchema = z.strictObject({
  ambr: ambr.optional(),
  apns: z.array(apn).min(1).max(16).optional().describe("The first is the default"),
  msisdn: z
    .string()
    .regex(/^\d{1,15}$/, "expected 1 to 15 digits")
    .optional(),
  periodicTauSeconds: seconds.min(1).optional(),
  activeTimeSeconds: seconds.min(0).optional().describe("How long it stays reachable before power saving (T3324)"),
  edrx: z
    .strictObject({ lte: edrxCycle(EDRX_CYCLES_OF.lte), "nb-iot": edrxCycle(EDRX_CYCLES_OF["nb-iot"]) })
    .optional()
    .describe("The eDRX cycle, in seconds; `lte` covers LTE-M"),
  radioTypes: z.array(z.enum(RADIO_TYPES)).min(1).optional().describe("Those that it may use; without it, all"),
  chargingCharacteristics: charging.optional(),
  networkAccessMode: z.enum(["packet", "packet-and-circuit"]).optional(),
  slices: z.array(slice).min(1).max(16).optional().describe("For 5G"),
});
export type Profile = z.infer<typeof profileSchema>;

function refuse(causes: readonly string[]): void {
  if (causes.length > 0) throw new MusterError("invalid-argument", causes.join("; "));
}

/** The form alone. A profile that an earlier release stored has that, but may contradict itself. */
export function parseProfile(profile: unknown): Profile {
  const { data, error } = profileSchema.safeParse(profile);
  refuse(error?.issues.map((issue) => `${["profile", ...issue.path].join(".")}: ${issue.message}`) ?? []);
  return data as Profile;
}

export function faultsIn(profile: Profile | undefined, owner: "subscriber" | "group"): string[] {
  return profile ? [...contradictionsIn(profile), ...(owner === "group" ? sharedByMembers(profile) : [])] : [];
}

export function checkProfile(profile: unknown, owner: "subscriber" | "group" = "subscriber"): Profile {
  const parsed = parseProfile(profile);
  refuse(faultsIn(parsed, owner));
  return parsed;
}
