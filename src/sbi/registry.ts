import { z } from "zod";
import { requireNetwork } from "../access/caller.ts";
import type { SbiCaller } from "../access/sbi-peers.ts";
import type { AmfRegistration, CoreContext } from "../subscription/core-context.ts";
import type { EffectiveProfile } from "../subscription/defaults.ts";
import { imsiOfSupi } from "../wire/sbi/identities.ts";
import { Problem } from "../wire/sbi/problem.ts";
import type { Request, SbiRoute } from "./listener.ts";

// What the UDM's and the PCF's routes need of whoever serves them, and the fields that their requests share.

/**
 * Rejects with `unknown-subscriber` for one that is missing or disabled, and with `not-allowed` unless its group's policy
 * allows one of `plmns`. The caller may speak for all of them. Undefined stands for every network.
 */
export type ProfileSource = (imsi: string, plmns: readonly string[] | undefined) => Promise<EffectiveProfile>;

/** Where a subscriber is registered. */
export interface Presence {
  plmn: string;
  purged?: boolean | undefined;
  core?: CoreContext | undefined;
}

export interface Registry {
  /** Checks the policy and `requireRadio`, stores `withAmf`, and cancels any other node. Resolves to whether the AMF is new. */
  register(imsi: string, amf: AmfRegistration): Promise<boolean>;
  presence(imsi: string): Promise<Presence | undefined>;
  /** Stores what `change` returns, unless that is undefined. It may run twice, and may throw. */
  amend(imsi: string, change: (presence: Presence | undefined) => Presence | undefined): Promise<void>;
}

export const plmnId = z
  .object({ mcc: z.string().regex(/^\d{3}$/), mnc: z.string().regex(/^\d{2,3}$/) })
  .transform(({ mcc, mnc }) => mcc + mnc);
export const plmnIdOf = (plmn: string): object => ({ mcc: plmn.slice(0, 3), mnc: plmn.slice(3) });
export const snssai = z.object({
  sst: z.int().min(0).max(255),
  sd: z
    .string()
    .regex(/^[\da-fA-F]{6}$/)
    .optional(),
});
export const dnn = z.string().regex(/^(\*|[a-zA-Z\d.-]{1,100})$/, "expected a DNN");
export const uri = z.string().max(512);

export const imsiIn = ({ params: [supi = ""] }: Request): string => imsiOfSupi(supi);

export const locationRoute = (
  name: string,
  method: SbiRoute["method"],
  path: string,
  handle: SbiRoute["handle"],
): SbiRoute => ({ name, method, path, handle, service: "location" });

/** A query parameter. One that is not a string comes as JSON. */
export function parameter<T>({ query }: Request, name: string, schema: z.ZodType<T>): T | undefined {
  const text = new URLSearchParams(query).get(name);
  if (text === null) return undefined;
  try {
    return schema.parse(text.startsWith("{") ? JSON.parse(text) : text);
  } catch {
    const fault = { param: `query ${name}`, reason: "it is not of the form that TS 29.503 gives" };
    throw new Problem(400, "INVALID_QUERY_PARAM", `${fault.param}: ${fault.reason}`, [fault]);
  }
}

/** The network that a request names, or else those that its sender may speak for. */
export function networksFor(caller: SbiCaller, plmn: string | undefined): readonly string[] | undefined {
  if (plmn === undefined) return caller.servingNetworks;
  requireNetwork(caller, plmn);
  return [plmn];
}

/** To a peer, a subscriber in another's network is registered nowhere. */
export function seenBy(caller: SbiCaller, presence: Presence | undefined): Presence | undefined {
  return presence && (caller.servingNetworks?.includes(presence.plmn) ?? true) ? presence : undefined;
}

/** Not 404, which an AMF would take to mean that the SIM is barred. */
export function requirePresent(caller: SbiCaller, presence: Presence | undefined, plmn: string | undefined): Presence {
  const seen = seenBy(caller, presence);
  if (seen && !seen.purged && (plmn ?? seen.plmn) === seen.plmn) return seen;
  throw new Problem(403, "CONTEXT_NOT_FOUND", "the subscriber is not registered in this network");
}
