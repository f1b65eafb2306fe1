import { akaFunctions, type SubscriberKey } from "../../../crypto/algorithm.ts";
import { deriveKasme } from "../../../crypto/kdf.ts";
import { AuthenticationRequest } from "../../../wire/nas/emm.ts";
import type { Playbook } from "../attack.ts";
import { among } from "../heard.ts";

export const epsPlaybook: Playbook = {
  keys: ({ site }, stolen, heard) =>
    among(heard, AuthenticationRequest).flatMap(({ rand, autn }) =>
      stolen.map(({ key }): Buffer => {
        const { ck, ik } = akaFunctions(key as SubscriberKey).f2345(rand);
        return deriveKasme(ck, ik, site.location.snId, autn.subarray(0, 6));
      }),
    ),
  doesNotApply: {
    "stale-grant": "The serving node gets single vectors and no grant; see withheld-answer.",
    "group-in-clear": "The standard has no groups.",
  },
};
