import { parseStored } from "../../../core/stored.ts";
import { rootKey } from "../../../crypto/algorithm.ts";
import { prf } from "../../../crypto/hash.ts";
import { unseal } from "../../../crypto/seal.ts";
import { AMF, blockOf, kasmeOf, macHssOf, macMmeOf, tidOf, tkOf } from "../../../protocols/gsl-aka/keys.ts";
import type { GslState } from "../../../protocols/gsl-aka/member.ts";
import {
  AccessRequest,
  GroupChallenge,
  GroupIdentity,
  GroupIdentityRequest,
  MemberResponse,
} from "../../../protocols/gsl-aka/messages.ts";
import type { Credentials } from "../../../protocols/shared/credentials.ts";
import { AuthenticationReject } from "../../../wire/nas/emm.ts";
import {
  broken,
  holds,
  lockedOut,
  NOTHING,
  ONE_MEMBER,
  type Playbook,
  standIn,
  stateOf,
  type Tactic,
} from "../attack.ts";
import { among, type Heard, is, lastOf } from "../heard.ts";
import { otherArea } from "../proofs.ts";
import { replayToDevice } from "../search/index.ts";
import { OWN_ADDRESS, type Stage } from "../stage.ts";

/** Step 2 needs no secret. */
const askIdentity = (packet: Heard): Buffer | undefined =>
  is(packet, AccessRequest) ? GroupIdentityRequest.encode(AccessRequest.decode(packet.pdu)) : undefined;

const randsIn = (heard: Heard[]): Buffer[] =>
  among(heard, GroupChallenge).flatMap(({ parts }) => parts.flatMap(({ authMme }) => authMme?.randHss ?? []));

function keys(stage: Stage, stolen: Credentials[], heard: Heard[]): Buffer[] {
  const { snId } = stage.site.location;
  const claims = among(heard, GroupIdentity).flatMap(({ ts, parts }) =>
    parts.flatMap(({ cohorts }) => cohorts.flatMap(({ members }) => members.map((member) => ({ ts, ...member })))),
  );
  return stolen.flatMap((credentials) => {
    const { kg, idG } = stateOf<GslState>(credentials, stage);
    const secrets = { ki: rootKey(credentials.key), imsi: stage.nameOf(0).imsi, idG };
    return randsIn(heard).flatMap((randHss) =>
      claims.map((claim) => kasmeOf(stage, secrets, claim, { randHss, snId, tk: tkOf(kg, idG, randHss) })),
    );
  });
}

const memberAsNetwork: Tactic = {
  devices: 3,
  async run(stage) {
    const { kg, idG } = stateOf<GslState>(stage.steal(2), stage);
    stage.note("It answers the leader with an AUTH_MME of its own making");
    standIn(stage, (packet) => {
      if (!is(packet, GroupIdentity)) return askIdentity(packet);
      const [randHss, randMme] = [stage.random(16), stage.random(16)];
      const tk = tkOf(kg, idG, randHss);
      const macHss = macHssOf(stage, tk, randHss, AMF, GroupIdentity.decode(packet.pdu).ts);
      const members = [{ proof: stage.random(8) }, { proof: stage.random(8) }];
      const authMme = { macMme: macMmeOf(tk, macHss, randMme), randMme, macHss, randHss, amf: AMF, members };
      return GroupChallenge.encode({ parts: [{ refused: [], authMme }] });
    });
    await stage.wakeFor(3000, [0, 1]);
    return among(stage.heard, MemberResponse).length > 0
      ? broken(
          "The leader accepted a member's AUTH_MME, and the group answered it. Only key confirmation would stop the forger.",
        )
      : holds("Nobody answered the forged AUTH_MME.");
  },
};

const stolenAuthG: Tactic = {
  devices: 2,
  async run(stage) {
    standIn(stage, askIdentity);
    await stage.wakeFor(2000);
    const recorded = [lastOf(stage.heard, AccessRequest), lastOf(stage.heard, GroupIdentity)];
    stage.intercept = undefined;
    stage.note("The adversary sends the AUTH_G that it has drawn out, three times");
    for (let run = 0; run < 3; run++) for (const { packet } of recorded) await stage.ask(OWN_ADDRESS + run, packet.pdu);
    return lockedOut(stage, "home had that AUTH_G from the adversary");
  },
};

/** The paper counts the IMSI as a secret. It has at most ten unknown digits, and a TMSI tests each guess. */
const IMSI_NOTE = "It takes the IMSI as guessed";

const keyAlone: Tactic = {
  devices: 1,
  async run(stage) {
    const { key } = stage.steal(0, "long-term secrets");
    stage.note(`It keeps K alone, and forges a reject to make the device refresh. ${IMSI_NOTE}`);
    stage.intercept = (packet): Buffer[] => {
      if (!is(packet, GroupIdentity)) return [packet.pdu];
      stage.intercept = undefined;
      stage.send({ ...packet, link: "downlink", pdu: AuthenticationReject.encode({}) });
      return [];
    };
    await stage.wakeFor(5000);
    const field = (type: string, name: string): Buffer | undefined =>
      stage.heard.find(({ message }) => message.type.endsWith(type))?.message[name] as Buffer | undefined;
    const [nonce, sealed] = [field("RefreshRequest", "nonce"), field("RefreshAnswer", "sealed")];
    const state = nonce && sealed && unseal(prf(rootKey(key), "refresh state", nonce), sealed, "gsl-aka");
    if (!state) return holds("Nothing on the air gave up K_G or ID_G, without which K yields no key.");
    const own = { ...stage.nameOf(0), key, sqnArray: [], protocols: { "gsl-aka": parseStored(state.toString()) } };
    return stage.attachWithKey(0, keys(stage, [own], stage.heard))
      ? broken("K opened the refresh that a forged reject had caused, and with it a session key.")
      : holds("The refresh gave no session key.");
  },
};

const keyAndMember: Tactic = {
  devices: 2,
  async run(stage) {
    const heard = await stage.attachHonestly();
    const { key } = stage.steal(0, "long-term secrets");
    stage.note(`It keeps K alone, and takes K_G and ID_G from another member. ${IMSI_NOTE}`);
    return stage.attachWithKey(0, keys(stage, [{ ...stage.steal(1), key }], heard))
      ? broken("The device's K and any other member's store gave its session key.")
      : holds("The two gave no session key.");
  },
};

export const gslPlaybook: Playbook = {
  keys,
  hasLeader: true,
  // Equation 1 has no input that a member lacks.
  nextIdentifiers(stage, stolen, heard): Buffer[] {
    const { kg, idG } = stateOf<GslState>(stolen, stage);
    return randsIn(heard).map((randHss) => tidOf(kg, idG, randHss, blockOf(stolen.group?.slot ?? 0)));
  },
  doesNotApply: { "stale-grant": "The serving node keeps no grant: every run needs home." },
  tactics: { replay: [replayToDevice(askIdentity)], redirection: [otherArea] },
  attacks: [
    {
      weakness: "member-as-network",
      title: "A member forges AUTH_MME",
      adversary: ONE_MEMBER,
      tactics: [memberAsNetwork],
    },
    {
      weakness: "repeated-auth-g",
      title: "A repeated AUTH_G rolls the identifiers at home alone",
      adversary: NOTHING,
      tactics: [stolenAuthG],
    },
    {
      weakness: "single-key",
      title: "A device's K alone opens its sessions",
      adversary: "The device's K",
      tactics: [keyAlone],
    },
    {
      weakness: "single-key-member",
      title: "A device's K and a fellow member open its sessions",
      adversary: "The device's K, and another member's keys",
      tactics: [keyAndMember],
    },
  ],
};
