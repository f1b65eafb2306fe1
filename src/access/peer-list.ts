import { BlockList, isIP } from "node:net";
import { z } from "zod";
import { ResultCode } from "../wire/diameter/dictionary.ts";
import { DiameterError } from "../wire/diameter/error.ts";
import type { Applicant } from "../wire/diameter/peer.ts";
import { type Caller, SERVICES } from "./caller.ts";

export const family = (ip: string): "ipv4" | "ipv6" => (isIP(ip) === 6 ? "ipv6" : "ipv4");

export const peerSchema = z.strictObject({
  originHost: z.string().regex(/^(\*\.)?[\w.-]{1,255}$/, "expected a host name, or *.DOMAIN"),
  addresses: z
    .array(z.union([z.ipv4(), z.ipv6(), z.cidrv4(), z.cidrv6()], "expected an IP address or a CIDR range"))
    .min(1)
    .optional(),
  servingNetworks: z.union(
    [z.literal("any"), z.array(z.string().regex(/^\d{5,6}$/)).min(1)],
    'expected "any" or a list of PLMNs, such as [00101]',
  ),
  services: z.array(z.enum(SERVICES)).min(1).optional(),
  relay: z.union([z.boolean(), z.stringbool()], "expected true or false").optional(),
  /** For an edge: the ids of the SUCI keys that it may hold. */
  suciKeys: z.array(z.coerce.number().int().min(0).max(255)).optional(),
});
/** One line of the allow-list. Without `services`, the peer may ask for vectors and update locations. */
export type PeerRule = z.infer<typeof peerSchema>;

export function rangesOf(addresses: readonly string[]): BlockList {
  const ranges = new BlockList();
  for (const [ip = "", prefix] of addresses.map((each) => each.split("/"))) {
    if (prefix === undefined) ranges.addAddress(ip, family(ip));
    else ranges.addSubnet(ip, Number(prefix), family(ip));
  }
  return ranges;
}

const LOOPBACK = rangesOf(["127.0.0.0/8", "::1"]);
export const isLoopback = (ip: string): boolean => LOOPBACK.check(ip, family(ip));

export function names(pattern: string, originHost: string): boolean {
  const host = originHost.toLowerCase();
  return pattern.startsWith("*.") ? host.endsWith(pattern.slice(1).toLowerCase()) : host === pattern.toLowerCase();
}

/** Decides who may connect. Without rules that is every loopback peer, and nobody else. */
export function gatekeeper(rules: readonly PeerRule[] | undefined): (applicant: Applicant) => Caller {
  const entries = rules?.map((rule) => ({ rule, ranges: rule.addresses && rangesOf(rule.addresses) }));
  return ({ originHost, ip, certified }: Applicant): Caller => {
    const refuse = (cause: string): never => {
      throw new DiameterError(ResultCode.unknownPeer, `${originHost} at ${ip} ${cause}`);
    };
    if (!entries)
      return isLoopback(ip) ? { originHost, relay: true } : refuse("is not on loopback, and there is no list of peers");
    const named = entries.filter(({ rule }) => names(rule.originHost, originHost));
    if (named.length === 0) return refuse("is not in the list of peers");
    // Anyone can claim a name, so a certificate or an address must back it.
    const { rule } =
      named.find(({ ranges }) => (ranges ? ranges.check(ip, family(ip)) : certified || isLoopback(ip))) ??
      refuse("is listed, but has neither an address that the list gives nor a certificate");
    return callerUnder(rule, originHost);
  };
}

export function callerUnder(rule: PeerRule, originHost: string): Caller {
  const { servingNetworks, services = ["vectors", "location"], relay = false, suciKeys } = rule;
  return {
    ...(suciKeys && { suciKeys }),
    originHost,
    services,
    relay,
    servingNetworks: servingNetworks === "any" ? undefined : servingNetworks,
  };
}
