import { xor } from "../../../crypto/bytes.ts";
import { prf } from "../../../crypto/hash.ts";
import { unseal } from "../../../crypto/seal.ts";
import {
  authOf,
  confirmationOf,
  kasmeOf,
  lmkOf,
  macMmeOf,
  openProof,
  openSqn,
  ownKeyOf,
  proofOf,
  resOf,
  sekOf,
  signed,
  withSqn,
} from "../../../protocols/crt-aka/keys.ts";
import type { Proof } from "../../../protocols/crt-aka/messages.ts";
import {
  Admitted,
  GroupAdmission,
  GroupAttachRequest,
  LeaderAuthRequest,
  LeaderAuthResponse,
  MemberAuthResponse,
  MemberChallenge,
  type MemberKeys,
  MemberProof,
  PeerData,
  PeerOffer,
} from "../../../protocols/crt-aka/messages.ts";
import { type CrtState, keysIn } from "../../../protocols/crt-aka/state.ts";
import { catchUp, type Keyring, pairwiseKey, pathTo, secretOf, siblingOf } from "../../../protocols/crt-aka/tree.ts";
import type { Credentials } from "../../../protocols/shared/credentials.ts";
import { ConfirmRequest, Relayed, ticketOf } from "../../../wire/nas/relay.ts";
import { broken, holds, ONE_MEMBER, type Playbook, stateOf, type Tactic, TWO_MEMBERS } from "../attack.ts";
import { among, type Heard, is, lastOf } from "../heard.ts";
import { forgedBetweenMembers } from "../proofs.ts";
import { OWN_ADDRESS, type Stage } from "../stage.ts";

const ringOf = (credentials: Credentials, stage: Stage): MemberKeys =>
  keysIn(stateOf<CrtState>(credentials, stage)) as MemberKeys;

/** Equation 10 for two leaves, from the secrets that these members hold between them. */
function pooledKey(rings: readonly Keyring[], a: number, b: number, rand: Buffer): Buffer[] {
  const paths = [...pathTo(a), ...pathTo(b)];
  const common = [...new Set(paths.map(siblingOf))].filter((node) => !paths.includes(node));
  const secrets = common.flatMap((node) => rings.map((ring) => secretOf(ring, node)).find(Boolean) ?? []);
  return secrets.length > 0 && secrets.length === common.length ? [prf(secrets.reduce(xor), "crt-aka SK", rand)] : [];
}

function keys(stage: Stage, stolen: Credentials[], heard: Heard[]): Buffer[] {
  const rings = stolen.map((each) => ringOf(each, stage));
  const rolls = among(heard, GroupAttachRequest);
  const admissions = among(heard, GroupAdmission);
  const leaves = new Set([
    ...among(heard, MemberProof).map(({ leaf }) => leaf),
    ...among(heard, MemberChallenge).map(({ leaderLeaf }) => leaderLeaf),
  ]);
  return among(heard, LeaderAuthRequest).flatMap(({ rand, news, packet }) => {
    const roll = rolls.findLast((each) => each.packet.at <= packet.at);
    const serving = admissions.find((each) => each.packet.at >= packet.at);
    if (!roll || !serving) return [];
    const own = stolen.flatMap(({ key }, at) =>
      roll.members.flatMap(({ nonce }) => {
        const before = catchUp(rings[at] as MemberKeys, news);
        const ring = before && catchUp(before, serving.news);
        if (!before || !ring) return [];
        const run = { rand, snId: stage.site.location.snId, nonce };
        return (
          kasmeOf(
            ring,
            serving.leaf,
            rand,
            stage.repaired("own-key") ? ownKeyOf(sekOf(key, roll.gid), before.gk, run) : undefined,
          ) ?? []
        );
      }),
    );
    return [...own, ...[...leaves].flatMap((leaf) => pooledKey(rings, leaf, serving.leaf, rand))];
  });
}

const absentMember: Tactic = {
  devices: 2,
  async run(stage) {
    const heard = await stage.attachHonestly();
    const roll = lastOf(heard, GroupAttachRequest);
    const leader = stage.steal(roll.packet.device);
    const ring = ringOf(leader, stage);
    const { leaf, sealed } = lastOf(heard, MemberProof);
    const kept = openProof(pairwiseKey(ring, leaf, lastOf(heard, LeaderAuthRequest).rand) as Buffer, sealed) as Proof;

    stage.note("As that leader, it vouches for the other member with the proof of last time");
    await stage.ask(OWN_ADDRESS, roll.packet.pdu);
    const { rand, sealedSqn } = lastOf(stage.heard, LeaderAuthRequest);
    const sek = sekOf(leader.key, roll.gid);
    const lmk = lmkOf(sek, rand);
    const sqn = openSqn(lmk, sealedSqn) as number;
    await stage.ask(OWN_ADDRESS, LeaderAuthResponse.encode({ res: resOf(lmk, rand) }));
    const own = proofOf(stage, sek, ring.pn, { rand, snId: stage.site.location.snId, nonce: roll.members[0]?.nonce });
    const response = {
      xcv: [withSqn(confirmationOf([own, kept]), sqn)],
      auth: authOf([own.auth1, kept.auth1], sqn),
      missing: [],
    };
    const reply = await stage.ask(OWN_ADDRESS, MemberAuthResponse.encode(signed(lmk, MemberAuthResponse, response)));
    const admitted = reply && is(reply, GroupAdmission) && !GroupAdmission.decode(reply.pdu).refused.includes(1);
    return admitted
      ? broken("The serving node admitted a member that was switched off.")
      : holds("The serving node refused the absent member.");
  },
};

const memberAsNetwork: Tactic = {
  devices: 4,
  async run(stage) {
    const call = (await stage.attachHonestly()).find(({ message }) => message.type === "Call") as Heard;
    const ring = ringOf(stage.steal(3), stage);
    const rand = stage.random(16);
    const news = { epoch: ring.epoch, steps: [] };
    const macMme = macMmeOf(ring.gk, { rand, snId: stage.site.location.snId });
    const say = (pdu: Buffer, afterMs: number): void =>
      stage.send({ link: "local", device: OWN_ADDRESS, to: 0, pdu }, afterMs);
    stage.note("It leads device 0 through a run of its own making, and names its own leaf as the serving node's");
    say(call.pdu, 10);
    say(MemberChallenge.encode({ rand, macMme, news, leaderLeaf: ring.leaf }), 50);
    say(Admitted.encode({ leaf: ring.leaf, news }), 100);
    const from = stage.heard.length;
    await stage.wakeFor(1000, [0]);
    const heard = stage.heard.slice(from);
    const guess = ticketOf(pairwiseKey(ring, lastOf(heard, MemberProof).leaf, rand) as Buffer);
    // The device names the key that it is about to confirm.
    return ConfirmRequest.decode(lastOf(heard, Relayed).pdu).ticket.equals(guess)
      ? broken("Device 0 took a member for the network, and derived a key that the member computed too.")
      : holds("Device 0 answered, but derived a key that the member cannot compute or confirm.");
  },
};

const recordedLeader: Tactic = {
  devices: 2,
  async run(stage) {
    await stage.attachHonestly();
    const start = stage.now;
    const heard = await stage.attachHonestly();
    const leader = lastOf(heard, GroupAttachRequest).packet.device;
    const before = stage.acceptances;
    stage.note("The adversary repeats what the leader said to its member");
    stage.playBack(
      heard.filter(({ link, device }) => link === "local" && device === leader),
      start,
    );
    await stage.wakeFor(1500, [1 - leader]);
    return stage.acceptances > before
      ? broken("A member accepted a recorded M.5, and took its old key again.")
      : holds("A member did not accept its leader's recording.");
  },
};

const peerCollusion: Tactic = {
  devices: 4,
  async run(stage) {
    await stage.attachHonestly();
    const rings = [1, 3].map((id) => ringOf(stage.steal(id), stage));
    const text = "for device 2 alone";
    if (!(await stage.sendToPeer(0, 2, text))) throw new Error("the members could not talk");
    const offer = lastOf(stage.heard, PeerOffer);
    const { nonce, leaf, serial, sealed } = lastOf(stage.heard, PeerData);
    const read = pooledKey(rings, leaf, offer.leaf, Buffer.concat([nonce, offer.salt])).some((sk) => {
      const group = stage.repaired("peer-group-key") ? [(rings[0] as MemberKeys).gk] : [];
      return unseal(prf(sk, "crt-aka peer", 0, 2, serial, ...group), sealed, "peer")?.toString() === text;
    });
    return read
      ? broken("Devices 1 and 3 read a message from device 0 to device 2.")
      : holds("The two could not read it.");
  },
};

const removedMember: Tactic = {
  devices: 3,
  async run(stage) {
    const { epoch } = ringOf(stage.steal(0), stage);
    await stage.remove([0]);
    await stage.attachHonestly([1, 2]);
    stage.note("Device 0 ignores the sign that its keys are old");
    stage.intercept = (packet): Buffer[] => [
      is(packet, PeerOffer) ? PeerOffer.encode({ ...PeerOffer.decode(packet.pdu), epoch }) : packet.pdu,
    ];
    return (await stage.sendToPeer(0, 1, "still here"))
      ? broken("A member took a message from one that had been removed.")
      : holds("The removed member's message was dropped.");
  },
};

export const crtPlaybook: Playbook = {
  keys,
  hasLeader: true,
  tactics: { replay: [recordedLeader], "man-in-the-middle": [forgedBetweenMembers] },
  attacks: [
    {
      weakness: "absent-member",
      title: "A leader vouches for a member that is absent",
      adversary: "A leader's keys",
      tactics: [absentMember],
    },
    {
      weakness: "member-as-network",
      title: "A member poses as the network",
      adversary: ONE_MEMBER,
      tactics: [memberAsNetwork],
    },
    {
      weakness: "peer-collusion",
      title: "Two members read what two others send each other",
      adversary: TWO_MEMBERS,
      tactics: [peerCollusion],
    },
    {
      weakness: "removed-member",
      title: "A removed member still talks to the group",
      adversary: ONE_MEMBER,
      tactics: [removedMember],
    },
  ],
};
