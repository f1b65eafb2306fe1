import { rootKey } from "../../../crypto/algorithm.ts";
import { unseal } from "../../../crypto/seal.ts";
import { kasmeOf, leaseKey, transcriptOf } from "../../../protocols/lease2-aka/keys.ts";
import { Challenge, PeerData, Request, ticket } from "../../../protocols/lease2-aka/messages.ts";
import { DATA, TICKET } from "../../../protocols/lease2-aka/peer.ts";
import type { Lease2State } from "../../../protocols/lease2-aka/state.ts";
import { unpack } from "../../../wire/fields.ts";
import { broken, holds, type Playbook, stateOf, type Tactic, TWO_MEMBERS } from "../attack.ts";
import { enrolment } from "../cards.ts";
import { forgedBetweenMembers, otherArea } from "../proofs.ts";
import { among, lastOf } from "../stage.ts";

/** The two have all that they store, their sessions' secrets, and every key that the node issues to either. */
const peerCollusion: Tactic = {
  devices: 4,
  async run(stage) {
    await stage.attachHonestly();
    const colluders = [1, 3];
    const secrets = colluders.flatMap((id) => [rootKey(stage.steal(id).key), ...stage.stealSession(id)]);
    const talk = async (from: number, to: number, text: string): Promise<void> => {
      if (!(await stage.sendToPeer(from, to, text))) throw new Error("the members could not talk");
    };
    const reads = (text: string): boolean => {
      const issued = among(stage.heard, PeerData)
        .flatMap((message) => secrets.flatMap((secret) => unseal(secret, message.ticket, TICKET) ?? []))
        .map((content) => unpack(ticket, content).key);
      const { sealed } = lastOf(stage.heard, PeerData);
      return [...secrets, ...issued].some((key) => unseal(key, sealed, DATA)?.toString() === text);
    };
    stage.note("Devices 1 and 3 collect the keys of messages from both victims");
    for (const [from, to] of [0, 2].flatMap((victim) => colluders.map((id) => [victim, id] as const))) {
      await talk(from, to, "for a colluder");
      if (!reads("for a colluder")) throw new Error("the adversary cannot read even its own messages");
    }
    await talk(0, 2, "for device 2 alone");
    return reads("for device 2 alone")
      ? broken("Devices 1 and 3 read a message from device 0 to device 2.")
      : holds("The two read what was sent to them, but none of their keys opens the message or its ticket.");
  },
};

export const lease2Playbook: Playbook = {
  tactics: { redirection: [otherArea], "man-in-the-middle": [forgedBetweenMembers] },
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
  attacks: [
    enrolment,
    {
      weakness: "peer-collusion",
      title: "Two members read what two others send each other",
      adversary: TWO_MEMBERS,
      tactics: [peerCollusion],
    },
  ],
};
