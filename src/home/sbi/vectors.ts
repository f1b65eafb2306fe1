import type { Issued, VectorSource } from "../../sbi/authentication.ts";
import { Happened } from "../../subscription/events.ts";
import { reveal } from "../../wire/sbi/identities.ts";
import type { Auc } from "../authentication.ts";
import type { SuciKeys } from "../suci-keys.ts";

export function homeVectors(auc: Auc, keys: SuciKeys): VectorSource {
  return async ({ identity, snn, plmns, resync, caller }): Promise<Issued> => {
    const imsi =
      typeof identity === "string" ? identity : reveal(identity, await keys.find(identity.profile, identity.keyId));
    const { mark, history } = auc;
    const { originHost } = caller;
    try {
      const { rand, autn, xresStar, kausf, key } = await auc.vector5g({ imsi, originHost, snn, plmns, resync });
      history.note(imsi, Happened.vector, originHost);
      const answered = async (rightly: boolean): Promise<void> => {
        try {
          if (rightly) await auc.requireUnchanged(imsi, key, mark);
        } catch (error) {
          throw history.refused(imsi, originHost, error);
        }
        history.note(imsi, rightly ? Happened.proved : Happened.wrongAnswer, originHost);
      };
      return { imsi, rand, autn, xresStar, kausf, answered };
    } catch (error) {
      throw history.refused(imsi, originHost, error);
    }
  };
}
