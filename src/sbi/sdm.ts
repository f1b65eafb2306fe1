import { randomUUID } from "node:crypto";
import { z } from "zod";
import type { DataSubscription } from "../subscription/core-context.ts";
import type { EffectiveProfile } from "../subscription/defaults.ts";
import { sliceName, slicesFor } from "../subscription/slices.ts";
import { Problem } from "../wire/sbi/problem.ts";
import { bodyOf, type Reply } from "../wire/sbi/routes.ts";
import type { Request, SbiRoute } from "./listener.ts";
import { isWatchable } from "./notifications.ts";
import {
  dnn,
  imsiIn,
  locationRoute,
  networksFor,
  parameter,
  plmnId,
  plmnIdOf,
  requirePresent,
  seenBy,
  snssai,
  uri,
} from "./registry.ts";
import { amData, nssaiOf, smData, smfSelectData } from "./subscription-data.ts";
import type { UdmParts } from "./uecm.ts";

/** For one subscriber: one for each session, and as many again. */
export const MAX_SUBSCRIPTIONS = 32;
const MAX_RESOURCES = 8;

const sdmSubscription = z.object({
  nfInstanceId: z.guid(),
  callbackReference: uri,
  monitoredResourceUris: z.array(uri).min(1).max(MAX_RESOURCES),
  singleNssai: snssai.optional(),
  dnn: dnn.optional(),
  plmnId: plmnId.optional(),
  uniqueSubscription: z.boolean().optional(),
});
const datasetNames = z.string().regex(/^\w{1,32}(,\w{1,32}){0,31}$/);

const topicOf = ({ resources, snssai, dnn }: DataSubscription): string =>
  JSON.stringify([resources, snssai && sliceName(snssai), dnn?.toLowerCase()]);

type Reader = (profile: EffectiveProfile, request: Request) => unknown;

/** Nudm_SDM (TS 29.503 clause 5.2): a subscriber's data, and who is to hear of its changes. */
export function sdmRoutes({ profiles, registry, callbacks }: UdmParts): SbiRoute[] {
  const sessionData: Reader = (profile, request) => {
    const slices = slicesFor(profile, parameter(request, "single-nssai", snssai), parameter(request, "dnn", dnn));
    return slices.length > 0 ? smData(profile, slices) : undefined;
  };

  const contextInSmfs: Reader = async (_, request) => {
    const { core, plmn = "" } = seenBy(request.caller, await registry.presence(imsiIn(request))) ?? {};
    const sessions = (core?.sessions ?? []).flatMap(({ pduSessionId, dnn, instance, snssai }) =>
      dnn ? [[pduSessionId, { dnn, smfInstanceId: instance, plmnId: plmnIdOf(plmn), singleNssai: snssai }]] : [],
    );
    return sessions.length > 0 ? { pduSessions: Object.fromEntries(sessions) } : {};
  };

  const datasets: [name: string, field: string, Reader][] = [
    ["AM", "amData", amData],
    ["SMF_SEL", "smfSelData", smfSelectData],
    ["UEC_SMF", "uecSmfData", contextInSmfs],
    ["SM", "smData", sessionData],
  ];

  /** A data set that no subscriber has here, such as SMS, is left out, as clause 5.2.2.2.9 has it. */
  const several: Reader = async (profile, request) => {
    const names = parameter(request, "dataset-names", datasetNames)?.split(",");
    if (!names) throw new Problem(400, "MANDATORY_QUERY_PARAM_MISSING", "dataset-names is missing");
    const body: Record<string, unknown> = {};
    for (const [name, field, read] of datasets) if (names.includes(name)) body[field] = await read(profile, request);
    return body;
  };

  const reading = (name: string, path: string, read: Reader): SbiRoute =>
    locationRoute(name, "GET", `/nudm-sdm/v2/:supi${path}`, async (request): Promise<Reply> => {
      const plmns = networksFor(request.caller, parameter(request, "plmn-id", plmnId));
      const body = await read(await profiles(imsiIn(request), plmns), request);
      if (!body) throw new Problem(404, "DATA_NOT_FOUND", "the profile does not have that DNN in that slice");
      return { status: 200, body };
    });

  async function subscribe(request: Request): Promise<Reply> {
    const [imsi, body, { caller }] = [imsiIn(request), bodyOf(request, sdmSubscription), request];
    const { nfInstanceId, callbackReference, singleNssai, dnn } = body;
    const resources = body.monitoredResourceUris.filter(isWatchable);
    if (resources.length === 0) {
      throw new Problem(501, "UNSUPPORTED_RESOURCE_URI", "none of monitoredResourceUris is a resource of a profile");
    }
    await profiles(imsi, networksFor(caller, body.plmnId));
    const callback = await callbacks.accept(callbackReference, caller);
    const added = { id: randomUUID(), instance: nfInstanceId, resources, snssai: singleNssai, dnn, callback };
    // A function that has restarted has a new id and its old callback, and will never delete what it left.
    const isReplaced = (old: DataSubscription): boolean =>
      topicOf(old) === topicOf(added) &&
      (old.callback.uri === callback.uri || (!!body.uniqueSubscription && old.instance === nfInstanceId));
    await registry.amend(imsi, (found) => {
      const presence = requirePresent(caller, found, body.plmnId);
      const kept = presence.core?.subscriptions?.filter((old) => !isReplaced(old)) ?? [];
      if (kept.length >= MAX_SUBSCRIPTIONS) {
        throw new Problem(403, "INSUFFICIENT_RESOURCES", `a subscriber has at most ${MAX_SUBSCRIPTIONS} subscriptions`);
      }
      return { ...presence, core: { ...presence.core, subscriptions: [...kept, added] } };
    });
    return {
      ...{ status: 201, location: `${request.origin}${request.path}/${added.id}` },
      body: {
        nfInstanceId,
        callbackReference,
        monitoredResourceUris: resources,
        singleNssai,
        dnn,
        subscriptionId: added.id,
      },
    };
  }

  /** One that a move or a removal has ended already is no error: the function is clearing up after that. */
  async function unsubscribe(request: Request): Promise<Reply> {
    await registry.amend(imsiIn(request), (found) => {
      const presence = seenBy(request.caller, found);
      const subscriptions = presence?.core?.subscriptions?.filter(({ id }) => id !== request.params[1]);
      return presence && subscriptions && { ...presence, core: { ...presence.core, subscriptions } };
    });
    return { status: 204 };
  }

  return [
    reading("datasets", "", several),
    reading("nssai", "/nssai", nssaiOf),
    reading("am-data", "/am-data", amData),
    reading("smf-select-data", "/smf-select-data", smfSelectData),
    reading("ue-context-in-smf-data", "/ue-context-in-smf-data", contextInSmfs),
    reading("sm-data", "/sm-data", sessionData),
    locationRoute("subscribe", "POST", "/nudm-sdm/v2/:supi/sdm-subscriptions", subscribe),
    locationRoute("unsubscribe", "DELETE", "/nudm-sdm/v2/:supi/sdm-subscriptions/:id", unsubscribe),
  ];
}
