import { rootKey } from "../../../crypto/algorithm.ts";
import { AMF, kasmeOf, macHssOf, macMmeOf, tkOf } from "../../../protocols/gsl-aka/keys.ts";
import type { GslState } from "../../../protocols/gsl-aka/member.ts";
import {
  AccessRequest,
  GroupChallenge,
  GroupIdentity,
  GroupIdentityRequest,
  MemberResponse,
} from "../../../protocols/gsl-aka/messages.ts";
import type { Credentials } from "../../../protocols/shared/credentials.ts";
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
import { badMember } from "../leaders.ts";
import { replayToDevice } from "../search/index.ts";
import { among, type Heard, is, lastOf, OWN_ADDRESS, type Stage } from "../stage.ts";

/** Step 2 needs no secret. */
const askIdentity = (packet: Heard): Buffer | undefined =>
  is(packet, AccessRequest) ? GroupIdentityRequest.encode(AccessRequest.decode(packet.pdu)) : undefined;

function keys(stage: Stage, stolen: Credentials[], heard: Heard[]): Buffer[] {
  const { snId } = stage.site.location;
  const claims = among(heard, GroupIdentity).flatMap(({ ts, parts }) =>
    parts.flatMap(({ cohorts }) => cohorts.flatMap(({ members }) => members.map((member) => ({ ts, ...member })))),
  );
  const rands = among(heard, GroupChallenge).flatMap(({ parts }) =>
    parts.flatMap(({ authMme }) => authMme?.randHss ?? []),
  );
  return stolen.flatMap((credentials) => {
    const { kg, idG } = stateOf<GslState>(credentials, stage);
    const secrets = { ki: rootKey(credentials.key), imsi: stage.nameOf(0).imsi, idG };
    return rands.flatMap((randHss) =>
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

export const gslPlaybook: Playbook = {
  keys,
  probe: askIdentity,
  tactics: { replay: [replayToDevice(askIdentity)] },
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
    badMember,
  ],
};
