import { z } from "zod";
import { requireNetwork } from "../access/caller.ts";
import type { AmfRegistration, SmfRegistration } from "../subscription/core-context.ts";
import { withoutAmf } from "../subscription/core-context.ts";
import { slicesFor } from "../subscription/slices.ts";
import { Problem } from "../wire/sbi/problem.ts";
import { bodyOf, type Reply } from "../wire/sbi/routes.ts";
import type { Callbacks } from "./callbacks.ts";
import type { Request, SbiRoute } from "./listener.ts";
import type { Presence, ProfileSource, Registry } from "./registry.ts";
import { dnn, imsiIn, locationRoute, plmnId, plmnIdOf, requirePresent, seenBy, snssai, uri } from "./registry.ts";

/** As many as a device can have (TS 24.007 clause 11.2.3.1b). */
export const MAX_SESSIONS = 15;

const guami = z.object({ plmnId, amfId: z.string().regex(/^[\da-fA-F]{6}$/) });
const pei = z
  .string()
  .regex(/^[!-~]{1,64}$/)
  .optional();
const amfRegistration = z.object({
  amfInstanceId: z.guid(),
  deregCallbackUri: uri,
  guami,
  ratType: z.string().regex(/^[\w-]{1,32}$/),
  pei,
  initialRegistrationInd: z.boolean().optional(),
});
const amfModification = z.object({ guami, pei, purgeFlag: z.boolean().optional() });
const smfRegistration = z.object({
  smfInstanceId: z.guid(),
  pduSessionId: z.int().min(0).max(255),
  singleNssai: snssai,
  dnn: dnn.optional(),
  plmnId,
  deregCallbackUri: uri.optional(),
});

const amfBody = ({ instance, callback, plmn, amfId, ratType, pei, initial }: AmfRegistration): object => ({
  ...{ amfInstanceId: instance, deregCallbackUri: callback.uri, guami: { plmnId: plmnIdOf(plmn), amfId } },
  ...{ ratType, pei, initialRegistrationInd: initial },
});

const smfBody = ({ instance, pduSessionId, snssai, dnn, callback }: SmfRegistration, plmn: string): object => ({
  ...{ smfInstanceId: instance, pduSessionId, singleNssai: snssai, dnn },
  ...{ plmnId: plmnIdOf(plmn), deregCallbackUri: callback?.uri },
});

/** An AMF's region and set. Any AMF of a set may speak for another (TS 29.503 clause 5.3.2.4.2). */
const setOf = (amfId: string): number => Number.parseInt(amfId, 16) >> 6;
const notFound = (what: string): Problem => new Problem(404, "CONTEXT_NOT_FOUND", `there is no such ${what}`);

function stored({ origin, path }: Request, isNew: boolean, body: object): Reply {
  return isNew ? { status: 201, location: origin + path, body } : { status: 200, body };
}

function sessionIn({ params: [, id = ""] }: Request): number {
  if (/^\d{1,3}$/.test(id) && Number(id) <= 255) return Number(id);
  throw new Problem(400, "MANDATORY_IE_INCORRECT", "the PDU session's id must be 0 to 255");
}

const otherSessions = ({ core }: Presence, id: number): SmfRegistration[] =>
  core?.sessions?.filter(({ pduSessionId }) => pduSessionId !== id) ?? [];

export interface UdmParts {
  profiles: ProfileSource;
  registry: Registry;
  callbacks: Pick<Callbacks, "accept">;
}

/** Nudm_UECM (TS 29.503 clause 5.3): which AMF serves a subscriber, and which SMFs have its sessions. */
export function uecmRoutes({ profiles, registry, callbacks }: UdmParts): SbiRoute[] {
  async function registerAmf(request: Request): Promise<Reply> {
    const [imsi, body] = [imsiIn(request), bodyOf(request, amfRegistration)];
    const { plmnId: plmn, amfId } = body.guami;
    requireNetwork(request.caller, plmn);
    const amf: AmfRegistration = {
      ...{ instance: body.amfInstanceId, plmn, amfId, ratType: body.ratType, pei: body.pei },
      initial: body.initialRegistrationInd,
      callback: await callbacks.accept(body.deregCallbackUri, request.caller),
    };
    return stored(request, await registry.register(imsi, amf), amfBody(amf));
  }

  async function amendAmf(request: Request): Promise<Reply> {
    const { guami, pei, purgeFlag } = bodyOf(request, amfModification);
    requireNetwork(request.caller, guami.plmnId);
    await registry.amend(imsiIn(request), (presence) => {
      const { core } = presence ?? {};
      if (!presence || core?.amf?.plmn !== guami.plmnId || setOf(core.amf.amfId) !== setOf(guami.amfId)) {
        // An AMF that was cancelled purges too, and an error would keep it from letting go of the device.
        if (purgeFlag) return undefined;
        throw new Problem(403, "INVALID_GUAMI", "that AMF does not hold the subscriber");
      }
      // Unless sets are in use, stock AMFs differ only in their pointers. The one that was left must not purge the other.
      if (purgeFlag && core.amf.amfId.toLowerCase() !== guami.amfId.toLowerCase()) return undefined;
      const amf = { ...core.amf, pei: pei ?? core.amf.pei };
      const purged = purgeFlag || presence.purged;
      return { ...presence, purged, core: { ...(purgeFlag ? withoutAmf(core) : core), amf } };
    });
    return { status: 204 };
  }

  async function present(request: Request): Promise<Presence | undefined> {
    return seenBy(request.caller, await registry.presence(imsiIn(request)));
  }

  async function readAmf(request: Request): Promise<Reply> {
    const { core, purged } = (await present(request)) ?? {};
    if (!core?.amf || purged) throw notFound("AMF registration");
    return { status: 200, body: amfBody(core.amf) };
  }

  async function registerSmf(request: Request): Promise<Reply> {
    const [imsi, id, body, { caller }] = [
      imsiIn(request),
      sessionIn(request),
      bodyOf(request, smfRegistration),
      request,
    ];
    const { singleNssai: snssai, dnn, plmnId: plmn, deregCallbackUri } = body;
    if (id !== body.pduSessionId) throw new Problem(400, "MANDATORY_IE_INCORRECT", "pduSessionId is not the path's");
    requireNetwork(caller, plmn);
    if (slicesFor(await profiles(imsi, [plmn]), snssai, dnn).length === 0) {
      throw new Problem(403, "DNN_NOT_ALLOWED", "the profile does not have that DNN in that slice");
    }
    const callback = deregCallbackUri === undefined ? undefined : await callbacks.accept(deregCallbackUri, caller);
    const session: SmfRegistration = { instance: body.smfInstanceId, pduSessionId: id, snssai, dnn, callback };
    let isNew = true;
    await registry.amend(imsi, (found) => {
      const presence = requirePresent(caller, found, plmn);
      const others = otherSessions(presence, id);
      if (others.length >= MAX_SESSIONS) {
        throw new Problem(403, "INSUFFICIENT_RESOURCES", `a subscriber has at most ${MAX_SESSIONS} sessions`);
      }
      isNew = others.length === (presence.core?.sessions?.length ?? 0);
      return { ...presence, core: { ...presence.core, sessions: [...others, session] } };
    });
    return stored(request, isNew, smfBody(session, plmn));
  }

  async function forgetSmf(request: Request): Promise<Reply> {
    const id = sessionIn(request);
    await registry.amend(imsiIn(request), (found) => {
      const presence = seenBy(request.caller, found);
      return presence?.core && { ...presence, core: { ...presence.core, sessions: otherSessions(presence, id) } };
    });
    return { status: 204 };
  }

  async function readSmfs(request: Request): Promise<Reply> {
    const id = request.params.length > 1 ? sessionIn(request) : undefined;
    const { core, plmn = "" } = (await present(request)) ?? {};
    const sessions = core?.sessions?.filter(({ pduSessionId }) => (id ?? pduSessionId) === pduSessionId) ?? [];
    const smfRegistrationList = sessions.map((session) => smfBody(session, plmn));
    if (sessions.length === 0) throw notFound("SMF registration");
    return { status: 200, body: id === undefined ? { smfRegistrationList } : smfRegistrationList[0] };
  }

  const amf = "/nudm-uecm/v1/:supi/registrations/amf-3gpp-access";
  const smfs = "/nudm-uecm/v1/:supi/registrations/smf-registrations";
  return [
    locationRoute("register-amf", "PUT", amf, registerAmf),
    locationRoute("amend-amf", "PATCH", amf, amendAmf),
    locationRoute("read-amf", "GET", amf, readAmf),
    locationRoute("register-smf", "PUT", `${smfs}/:id`, registerSmf),
    locationRoute("forget-smf", "DELETE", `${smfs}/:id`, forgetSmf),
    locationRoute("read-smf", "GET", `${smfs}/:id`, readSmfs),
    locationRoute("read-smfs", "GET", smfs, readSmfs),
  ];
}
