import { z } from "zod";
import { type Snssai, sliceName, slicesFor } from "../subscription/slices.ts";
import { imsiOfSupi } from "../wire/sbi/identities.ts";
import { Problem } from "../wire/sbi/problem.ts";
import { bodyOf, type Reply } from "../wire/sbi/routes.ts";
import type { Request, SbiRoute } from "./listener.ts";
import { dnn, locationRoute, networksFor, type ProfileSource, plmnId, snssai } from "./registry.ts";
import { ambrOf, qosOf } from "./subscription-data.ts";

const amRequest = z.object({ supi: z.string(), servingPlmn: plmnId.optional() });
const smRequest = z.object({ supi: z.string(), dnn, sliceInfo: snssai, servingNetwork: plmnId.optional() });
const smUpdate = z.object({ servingNetwork: plmnId.optional() });
/** The IMSI, the slice and the DNN. */
const SM_POLICY_ID = /^(\d{6,15})_(\d{1,3})(?:-([\da-f]{6}))?_([a-zA-Z\d.*-]{1,100})$/;
const NO_FEATURES = "0";

/**
 * A PCF (TS 29.507 and 29.512) that grants what is subscribed. It keeps nothing, since an association's id says what it
 * is for, and so it never calls back.
 */
export function policyRoutes(profiles: ProfileSource): SbiRoute[] {
  async function decide(
    imsi: string,
    plmns: readonly string[] | undefined,
    slice: Snssai,
    dnn: string,
  ): Promise<object> {
    const profile = await profiles(imsi, plmns);
    const apn = slicesFor(profile, slice, dnn)[0]?.apns[0];
    if (!apn) throw new Problem(403, "POLICY_CONTEXT_DENIED", "the profile does not have that DNN in that slice");
    return {
      sessRules: { 1: { sessRuleId: "1", authSessAmbr: ambrOf(apn.ambr ?? profile.ambr), authDefQos: qosOf(apn) } },
      policyCtrlReqTriggers: ["SE_AMBR_CH", "DEF_QOS_CH"],
      suppFeat: NO_FEATURES,
    };
  }

  async function openAm(request: Request): Promise<Reply> {
    const { supi, servingPlmn } = bodyOf(request, amRequest);
    const imsi = imsiOfSupi(supi);
    await profiles(imsi, networksFor(request.caller, servingPlmn));
    return { status: 201, location: `${request.origin}${request.path}/${imsi}`, body: { suppFeat: NO_FEATURES } };
  }

  function updateAm({ origin, path }: Request): Reply {
    return { status: 200, body: { resourceUri: origin + path.replace(/\/update$/, "") } };
  }

  async function openSm(request: Request): Promise<Reply> {
    const { supi, dnn, sliceInfo, servingNetwork } = bodyOf(request, smRequest);
    const imsi = imsiOfSupi(supi);
    const body = await decide(imsi, networksFor(request.caller, servingNetwork), sliceInfo, dnn);
    return { status: 201, location: `${request.origin}${request.path}/${imsi}_${sliceName(sliceInfo)}_${dnn}`, body };
  }

  async function updateSm(request: Request): Promise<Reply> {
    const [, imsi, sst, sd, dnn = ""] = SM_POLICY_ID.exec(request.params[0] as string) ?? [];
    if (!imsi) throw new Problem(404, "CONTEXT_NOT_FOUND", "there is no such policy association");
    const plmns = networksFor(request.caller, bodyOf(request, smUpdate).servingNetwork);
    return { status: 200, body: await decide(imsi, plmns, { sst: Number(sst), sd }, dnn) };
  }

  const close = (): Reply => ({ status: 204 });
  const [am, sm] = ["/npcf-am-policy-control/v1/policies", "/npcf-smpolicycontrol/v1/sm-policies"];
  return [
    locationRoute("open-am-policy", "POST", am, openAm),
    locationRoute("update-am-policy", "POST", `${am}/:id/update`, updateAm),
    locationRoute("close-am-policy", "DELETE", `${am}/:id`, close),
    locationRoute("open-sm-policy", "POST", sm, openSm),
    locationRoute("update-sm-policy", "POST", `${sm}/:id/update`, updateSm),
    locationRoute("close-sm-policy", "POST", `${sm}/:id/delete`, close),
  ];
}
