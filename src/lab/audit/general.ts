import type { Credentials } from "../../protocols/shared/credentials.ts";
import { DEFAULT_PLMN } from "../../wire/nas/location.ts";
import {
  type Attack,
  broken,
  type Finding,
  FORMER_NETWORK,
  holds,
  lockedOut,
  NOTHING,
  ONE_MEMBER,
  type Playbook,
  type Tactic,
  TWO_MEMBERS,
} from "./attack.ts";
import { rejectedCard } from "./cards.ts";
import { deducer, listener } from "./deduction.ts";
import { badMember } from "./leaders.ts";
import { markedDevice } from "./marking.ts";
import { lostClock, oldKey } from "./mishaps.ts";
import { ABROAD, DAY, noHome, otherNetwork, staleGrant, withheldAnswer } from "./networks.ts";
import { daysLater, fellowMember, inClear, onLeaving, returningDevice } from "./privacy.ts";
import { forgedProofs, reflectedProof, replayAfterCut, replayedProofs } from "./proofs.ts";
import { impersonate, record, SEARCHES } from "./search/index.ts";
import { counterfeit, ownHomeReads, repeatedShare, sealedTwice, withoutKey } from "./secrets.ts";
import type { Stage } from "./stage.ts";
import { tracking } from "./tracking.ts";

const MINUTE = 60_000;

const redirection: Tactic = {
  devices: 2,
  async run(stage) {
    const abroad = stage.addNode("other network", { plmn: ABROAD });
    stage.note("The adversary carries the radio link to another network, and back");
    stage.intercept = (packet): Buffer[] => {
      if (packet.link === "local") return [packet.pdu];
      stage.send({ ...packet, site: packet.link === "uplink" ? abroad : stage.site });
      return [];
    };
    for (let run = 0; run < 2; run++) await stage.wakeFor(MINUTE);
    return stage.acceptances > 0
      ? broken("Devices took another network for the one that they saw.")
      : holds("No device accepted the other network.");
  },
};

function judgeGuesses(stage: Stage, victim: number, guesses: Buffer[]): Finding {
  const attach = stage.attachWithKey(victim, guesses);
  return attach > 0
    ? broken(`The adversary computed the session key of device ${victim}'s attach ${attach}.`)
    : holds(
        `None of the ${guesses.length} keys that the adversary could compute is a session key of device ${victim}.`,
      );
}

/** The victim is device 0, and the insiders are the rest. */
function insiders(playbook: Playbook, count: number): Tactic[] {
  const stealAll = (stage: Stage): Credentials[] => stage.everyone.slice(1).map((id) => stage.steal(id));
  async function eavesdrop(stage: Stage): Promise<Finding> {
    await record(stage);
    return judgeGuesses(stage, 0, playbook.keys(stage, stealAll(stage), stage.heard));
  }
  return [eavesdrop, impersonate].map((run) => ({ devices: count + 1, run }));
}

export function keyLeak(playbook: Playbook, settings: string[] = []): Tactic {
  return {
    devices: 1,
    settings,
    async run(stage) {
      await record(stage);
      await stage.wait(MINUTE);
      return judgeGuesses(stage, 0, playbook.keys(stage, [stage.steal(0, "long-term secrets")], stage.heard));
    },
  };
}

/** The real serving role, with its clock turned back, speaks for the adversary. */
export function formerNetwork({ movedOn = true, settings = [] as string[] } = {}): Tactic {
  return {
    devices: 2,
    settings,
    policy: { grantSeconds: 600 },
    async run(stage) {
      await stage.attachHonestly();
      stage.note("The adversary keeps what this serving node has been given");
      const revive = stage.copyNode(stage.site);
      stage.site.node.stop();
      await stage.skip(DAY / 24);
      if (movedOn) {
        stage.moveTo(stage.addNode("new network", { plmn: ABROAD }));
        await record(stage);
      }
      for (const [plmn, role] of [
        [DEFAULT_PLMN, "itself"],
        [ABROAD, "another network"],
      ] as const) {
        const before = stage.acceptances;
        stage.note(`An hour after a grant of ten minutes, it poses as ${role}`);
        stage.moveTo(revive("former network", { plmn, home: noHome }));
        await stage.wakeFor(MINUTE);
        if (stage.acceptances > before)
          return broken(`After its grant had run out, devices accepted the former network as ${role}.`);
      }
      return holds("No device accepted the former network, as itself or as another.");
    },
  };
}

const desynchronisation: Tactic = {
  devices: 2,
  async run(stage) {
    const messages = (await stage.attachHonestly()).filter(({ link }) => link !== "local").length;
    for (let passed = 1; passed < messages; passed++) {
      stage.note(`The adversary lets ${passed} radio messages through, and stops the rest`);
      let left = passed;
      stage.intercept = ({ link, pdu }): Buffer[] => (link === "local" || left-- > 0 ? [pdu] : []);
      await stage.wakeFor(5000);
      await stage.wait(MINUTE);
      const finding = await lockedOut(stage, `a run that was cut after ${passed} radio messages`);
      if (finding.broken) return finding;
    }
    return holds(`Runs were cut at each of ${messages - 1} points, and every device attached afterwards.`);
  },
};

export function generalAttacks(playbook: Playbook): Attack[] {
  const reasons: Record<string, string> = {
    ...(!playbook.hasLeader && { "bad-member": "Each device attaches by itself, so there is no aggregate." }),
    ...playbook.doesNotApply,
  };
  function attack(weakness: string, title: string, adversary: string, ...tactics: Tactic[]): Attack {
    const doesNotApply = reasons[weakness];
    if (doesNotApply) return { weakness, title, adversary, tactics: [], doesNotApply };
    return { weakness, title, adversary, tactics: [...(playbook.tactics?.[weakness] ?? []), ...tactics] };
  }
  return [
    attack(
      "replay",
      "A recorded run is accepted again",
      NOTHING,
      ...SEARCHES.replay,
      replayAfterCut,
      ...replayedProofs,
      sealedTwice(),
    ),
    attack("reflection", "An end accepts its own proof", NOTHING, ...SEARCHES.reflection, reflectedProof),
    attack("redirection", "A device is carried to a network that it did not choose", NOTHING, redirection),
    attack(
      "man-in-the-middle",
      "Changed or crossed messages leave the ends in disagreement",
      NOTHING,
      ...SEARCHES["man-in-the-middle"],
      ...forgedProofs,
    ),
    attack("eavesdropping", "A listener computes a key, a proof or a hidden value", NOTHING, listener()),
    attack(
      "corrupted-member",
      "One member gets in as another, or reads its traffic",
      ONE_MEMBER,
      ...insiders(playbook, 1),
      counterfeit(playbook),
      withoutKey,
      deducer("a member's store"),
    ),
    attack(
      "colluding-members",
      "Two members get in as a third, or read its traffic",
      TWO_MEMBERS,
      ...insiders(playbook, 2),
    ),
    attack("bad-member", "One bad member fails the aggregate, and cannot be named", ONE_MEMBER, badMember),
    attack("other-network", "A network with a live grant poses as another", FORMER_NETWORK, otherNetwork),
    attack(
      "former-network",
      "A network that the fleet has left uses its old grant again",
      FORMER_NETWORK,
      formerNetwork(),
    ),
    attack(
      "withheld-answer",
      "A network keeps home's answer back, and uses it days later",
      FORMER_NETWORK,
      withheldAnswer,
    ),
    attack(
      "stale-grant",
      "A device that does not know the time is held to a stale grant",
      FORMER_NETWORK,
      ...staleGrant,
    ),
    attack("old-key", "An old key gets in after home has a new one", "The device's store, before the change", oldKey),
    attack("lost-clock", "A device that lost its clock is locked out", NOTHING, lostClock),
    attack(
      "desynchronisation",
      "Stopping messages locks a device out",
      NOTHING,
      desynchronisation,
      ...SEARCHES.desynchronisation,
    ),
    attack(
      "tracking",
      "A listener finds bytes that name a device from one attach to the next",
      NOTHING,
      ...SEARCHES.tracking,
      ownHomeReads(),
    ),
    attack(
      "active-tracking",
      "A false cell draws bytes that name a device which has attached since",
      NOTHING,
      ...SEARCHES["active-tracking"],
      ownHomeReads(true),
    ),
    attack(
      "lasting-identifier",
      "A false cell draws bytes that name a device days later",
      NOTHING,
      ...SEARCHES["lasting-identifier"],
    ),
    attack(
      "marked-device",
      "A false cell marks a device, and tells it by the kinds of answer that a real node gives",
      NOTHING,
      markedDevice,
    ),
    attack(
      "returning-device",
      "A listener finds bytes that name a device back from another network",
      NOTHING,
      ...SEARCHES["returning-device"],
      returningDevice,
    ),
    attack(
      "former-network-tracking",
      "A network that the fleet has left reads a device's identity elsewhere",
      FORMER_NETWORK,
      daysLater,
      onLeaving,
    ),
    attack(
      "member-tracking",
      "A fellow member reads or foresees a device's identity",
      ONE_MEMBER,
      fellowMember(playbook),
      tracking(),
    ),
    attack("group-in-clear", "A device's group shows on the air", NOTHING, inClear("group")),
    attack("imsi-in-clear", "A provisioned device's IMSI shows on the air", NOTHING, inClear("IMSI")),
    attack(
      "card-imsi",
      "A false cell draws the IMSI from a device with a SIM card and without home's key",
      NOTHING,
      rejectedCard(false),
    ),
    attack(
      "key-leak",
      "Long-term keys that leak later open recorded sessions",
      "The device's long-term secrets, afterwards",
      keyLeak(playbook),
      repeatedShare(),
      deducer("long-term secrets"),
    ),
  ];
}
