import { rootKey } from "../../../crypto/algorithm.ts";
import { unseal } from "../../../crypto/seal.ts";
import { kasmeOf, leaseKey, transcriptOf } from "../../../protocols/lease2-aka/keys.ts";
import { Challenge, PeerData, Proof, Request, ticket } from "../../../protocols/lease2-aka/messages.ts";
import { DATA, TICKET } from "../../../protocols/lease2-aka/peer.ts";
import type { Lease2State } from "../../../protocols/lease2-aka/state.ts";
import { unpack } from "../../../wire/fields.ts";
import {
  broken,
  holds,
  lockedOut,
  NOTHING,
  type Playbook,
  standIn,
  stateOf,
  type Tactic,
  TWO_MEMBERS,
} from "../attack.ts";
import { enrolment } from "../cards.ts";
import { deducer } from "../deduction.ts";
import { among, lastOf } from "../heard.ts";
import { wearDown } from "../marking.ts";
import { noHome } from "../networks.ts";
import { afterOnly } from "../privacy.ts";
import { forgedBetweenMembers, otherArea } from "../proofs.ts";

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

const RUN_MS = 3000;

const repeatedIdentity: Tactic = {
  devices: 2,
  async run(stage) {
    await stage.attachHonestly();
    await wearDown(stage, 0);
    const ids = among(stage.heard, Request).map(({ id }) => id.toString("hex"));
    return new Set(ids).size < ids.length
      ? broken("The device sent one identity twice.")
      : lockedOut(stage, `${ids.length} requests, no two with the same identity`);
  },
};

const recordedChallenge: Tactic = {
  devices: 1,
  async run(stage) {
    const { packet } = lastOf(await stage.attachHonestly(), Challenge);
    const from = stage.heard.length;
    stage.note("A false cell answers with the challenge of an earlier attach");
    standIn(stage, () => packet.pdu);
    await stage.wakeFor(RUN_MS);
    return among(stage.heard.slice(from), Proof).length > 0
      ? broken("The device answered a recorded challenge, which no other device would.")
      : holds("A recorded challenge drew no answer.");
  },
};

const withdrawnLease: Tactic = {
  devices: 1,
  async run(stage) {
    await stage.attachHonestly();
    const revive = stage.copyNode(stage.site);
    await stage.rekey();
    await stage.wait(RUN_MS);
    await stage.attachHonestly();
    const before = stage.acceptances;
    stage.moveTo(revive("former network", { home: noHome }));
    await stage.wakeFor(RUN_MS);
    return stage.acceptances > before
      ? broken("A device that had attached since a rekey accepted a lease from before it.")
      : holds("A device that had attached since a rekey refused the leases from before it.");
  },
};

export const lease2Playbook: Playbook = {
  tactics: {
    redirection: [otherArea],
    "man-in-the-middle": [forgedBetweenMembers, deducer("the X25519 secret")],
    "active-tracking": [recordedChallenge],
    "former-network": [withdrawnLease],
    "former-network-tracking": [afterOnly("a move"), afterOnly("a rekey"), afterOnly("three days")],
  },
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
      weakness: "repeated-identity",
      title: "A false cell that keeps refusing a device draws one identity twice, or locks it out",
      adversary: NOTHING,
      tactics: [repeatedIdentity],
    },
    {
      weakness: "peer-collusion",
      title: "Two members read what two others send each other",
      adversary: TWO_MEMBERS,
      tactics: [peerCollusion],
    },
  ],
};
