import { rootKey } from "../../../crypto/algorithm.ts";
import { kasmeOf, leaseKey, transcriptOf } from "../../../protocols/lease-aka/keys.ts";
import { LeaseChallenge, LeaseRequest } from "../../../protocols/lease-aka/messages.ts";
import type { LeaseState } from "../../../protocols/lease-aka/terms.ts";
import { FORMER_NETWORK, type Playbook, stateOf } from "../attack.ts";
import { formerNetwork, keyLeak } from "../general.ts";
import { among } from "../heard.ts";
import { otherArea } from "../proofs.ts";
import { repeatedShare } from "../secrets.ts";

const guesses: Playbook = {
  // With X25519 on, a share stands in for the secret that the adversary lacks.
  keys: (stage, stolen, heard) =>
    among(heard, LeaseRequest).flatMap((request) =>
      among(heard, LeaseChallenge).flatMap(({ nonce, share }) =>
        stolen.map((credentials): Buffer => {
          const { snId, lai } = stage.site.location;
          const term = { ...stateOf<LeaseState>(credentials, stage).term, epoch: request.epoch };
          return kasmeOf(
            leaseKey(rootKey(credentials.key), request.gid, snId, term),
            transcriptOf(request, nonce, share, lai),
            share,
          );
        }),
      ),
    ),
};

export const leasePlaybook: Playbook = {
  ...guesses,
  tactics: { redirection: [otherArea] },
  attacks: [
    {
      weakness: "key-leak-x25519",
      title: "With X25519 on, long-term keys that leak later open recorded sessions",
      adversary: "The device's long-term secrets, afterwards",
      tactics: [keyLeak(guesses, ["lease-aka.x25519=true"]), repeatedShare(["lease-aka.x25519=true"])],
    },
    {
      weakness: "stale-epoch",
      title: "With the clock setting off, a device is held to a stale epoch",
      adversary: FORMER_NETWORK,
      tactics: [formerNetwork({ movedOn: false, settings: ["lease-aka.clock=false"] })],
    },
  ],
};
