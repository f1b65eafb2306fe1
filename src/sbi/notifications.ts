import { withdrawnFrom } from "../subscription/changes.ts";
import type { DataSubscription } from "../subscription/core-context.ts";
import type { EffectiveProfile } from "../subscription/defaults.ts";
import { slicesFor } from "../subscription/slices.ts";
import { amData, nssaiOf, smData, smfSelectData } from "./subscription-data.ts";

// The bodies of the UDM's callbacks.

export type DeregistrationReason =
  | "UE_INITIAL_REGISTRATION"
  | "UE_REGISTRATION_AREA_CHANGE"
  | "5GS_TO_EPS_MOBILITY"
  | "SUBSCRIPTION_WITHDRAWN"
  | "REREGISTRATION_REQUIRED";

/** For an AMF; or, with the session, for an SMF. */
export function deregistration(deregReason: DeregistrationReason, pduSessionId?: number): object {
  return pduSessionId === undefined ? { deregReason, accessType: "3GPP_ACCESS" } : { deregReason, pduSessionId };
}

const replace = (path: string, newValue: unknown): object => ({ op: "REPLACE", path, newValue });

/** Field by field, or whole if a field has gone: a REMOVE has no value, which Open5GS's AMF does not survive. */
function amChanges(profile: EffectiveProfile, parts: number): object[] {
  const data = amData(profile);
  data.ratRestrictions ??= [];
  if (withdrawnFrom(parts, profile).fields.length > 0) return [replace("", data)];
  return Object.entries(data).flatMap(([name, value]) => (value === undefined ? [] : replace(`/${name}`, value)));
}

function smChanges(profile: EffectiveProfile, _: number, { snssai, dnn }: DataSubscription): object[] {
  const slices = slicesFor(profile, snssai, dnn);
  return [slices.length > 0 ? replace("", smData(profile, slices)) : { op: "REMOVE", path: "" }];
}

const CHANGES = new Map<string, typeof smChanges>([
  ["am-data", amChanges],
  ["sm-data", smChanges],
  ["nssai", (profile): object[] => [replace("", nssaiOf(profile))]],
  ["smf-select-data", (profile): object[] => [replace("", smfSelectData(profile))]],
]);

const changesOf = (resource: string): typeof smChanges | undefined =>
  CHANGES.get(resource.split("?")[0]?.split("/").at(-1) ?? "");

export const isWatchable = (resource: string): boolean => changesOf(resource) !== undefined;

/** `parts` are the `profileParts` that the function may hold. */
export function modification(subscription: DataSubscription, profile: EffectiveProfile, parts: number): object {
  return {
    notifyItems: subscription.resources.map((resourceId) => ({
      resourceId,
      changes: changesOf(resourceId)?.(profile, parts, subscription),
    })),
  };
}
