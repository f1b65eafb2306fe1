import { rootKey } from "../../../crypto/algorithm.ts";
import { kasmeOf, leaseKey, transcriptOf } from "../../../protocols/lease2-aka/keys.ts";
import { Challenge, Request } from "../../../protocols/lease2-aka/messages.ts";
import type { Lease2State } from "../../../protocols/lease2-aka/state.ts";
import { type Playbook, stateOf } from "../attack.ts";
import { otherArea } from "../proofs.ts";
import { repeatedShare } from "../secrets.ts";
import { among } from "../stage.ts";

export const lease2Playbook: Playbook = {
  tactics: { redirection: [otherArea], "key-leak": [repeatedShare([])] },
  // A share, or nothing, stands in for the secret that the adversary lacks.
  keys: (stage, stolen, heard) =>
    among(heard, Request).flatMap((request) =>
      among(heard, Challenge).flatMap(({ share }) =>
        stolen.flatMap((credentials): Buffer[] => {
          const { snId, lai } = stage.site.location;
          const { term } = stateOf<Lease2State>(credentials, stage);
          const lease = leaseKey(rootKey(credentials.key), request.gid, snId, term);
          return [share, Buffer.alloc(0)].map((guess) => kasmeOf(lease, transcriptOf(lai, request, share), guess));
        }),
      ),
    ),
};
