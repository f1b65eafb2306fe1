import { z } from "zod";
import { MusterError } from "../core/errors.ts";

/** The most that Extended-Max-Requested-BW, which counts kbit/s in 32 bits, can carry. */
const MAX_BITS_PER_SECOND = 4e12;
const rate = z.int().min(1).max(MAX_BITS_PER_SECOND);
const ambr = z.strictObject({ uplink: rate, downlink: rate }).describe("In bits a second");

const apn = z.strictObject({
  name: z
    .string()
    .max(100)
    .regex(/^(\*|[a-z\d-]{1,63}(\.[a-z\d-]{1,63})*)$/i, "expected an APN, such as internet"),
  pdnType: z.enum(["ipv4", "ipv6", "ipv4v6", "ipv4-or-ipv6", "non-ip"]).optional(),
  qci: z.int().min(1).max(254).optional(),
  priority: z.int().min(1).max(15).optional().describe("The ARP priority level; 1 is highest"),
  ambr: ambr.optional(),
  address: z.union([z.ipv4(), z.ipv6()]).optional().describe("A static address"),
});

/** What an MME is told of a subscription. A subscriber's fields replace its group's, and those the defaults. */
export const profileSchema = z.strictObject({
  ambr: ambr.optional(),
  apns: z.array(apn).min(1).max(16).optional().describe("The first is the default"),
  msisdn: z
    .string()
    .regex(/^\d{1,15}$/, "expected 1 to 15 digits")
    .optional(),
  periodicTauSeconds: z
    .int()
    .min(1)
    .max(2 ** 32 - 1)
    .optional(),
});
export type Profile = z.infer<typeof profileSchema>;

export function checkProfile(profile: unknown): Profile {
  const result = profileSchema.safeParse(profile);
  if (result.success) return result.data;
  const causes = result.error.issues.map((issue) => `${["profile", ...issue.path].join(".")}: ${issue.message}`);
  throw new MusterError("invalid-argument", causes.join("; "));
}
