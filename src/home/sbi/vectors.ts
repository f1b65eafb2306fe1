import type { Issued, VectorSource } from "../../sbi/authentication.ts";
import { reveal } from "../../wire/sbi/identities.ts";
import type { Auc } from "../authentication.ts";
import type { SuciKeys } from "../suci-keys.ts";

export function homeVectors(auc: Auc, keys: SuciKeys): VectorSource {
  return async ({ identity, snn, plmns, resync, caller }): Promise<Issued> => {
    const imsi =
      typeof identity === "string" ? identity : reveal(identity, await keys.find(identity.profile, identity.keyId));
    const { mark } = auc;
    const { rand, autn, xresStar, kausf, key } = await auc.vector5g({
      imsi,
      originHost: caller.originHost,
      snn,
      plmns,
      resync,
    });
    const answered = async (rightly: boolean): Promise<void> =>
      rightly ? auc.requireUnchanged(imsi, key, mark) : undefined;
    return { imsi, rand, autn, xresStar, kausf, answered };
  };
}
