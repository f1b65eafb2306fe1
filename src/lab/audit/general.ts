import type { Random } from "../../core/env.ts";
import { MusterError } from "../../core/errors.ts";
import type { Credentials } from "../../protocols/shared/credentials.ts";
import type { HomeLink } from "../../wire/link.ts";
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
  standIn,
  type Tactic,
  TWO_MEMBERS,
} from "./attack.ts";
import type { Heard, Stage } from "./stage.ts";
import { tracking } from "./tracking.ts";

const MINUTE = 60_000;
const DAY = 86_400_000;
const ABROAD = "310410";

/** Warm, so that the recording is of the run that a fleet mostly makes. */
async function record(stage: Stage): Promise<{ recording: Heard[]; start: number }[]> {
  const runs = [];
  for (let run = 0; run < 2; run++) runs.push({ start: stage.now, recording: await stage.attachHonestly() });
  return runs;
}

const replayToNetwork: Tactic = {
  devices: 2,
  async run(stage) {
    const runs = await record(stage);
    const before = stage.sessions();
    stage.note("The adversary repeats what the devices sent, to the same node and to a neighbour");
    for (const site of [stage.site, stage.addNode("neighbour", {})]) {
      for (const { recording, start } of runs) {
        stage.playBack(
          recording.filter(({ link }) => link === "uplink"),
          start,
          site,
        );
        await stage.wait(MINUTE);
      }
    }
    const opened = stage.sessions() - before;
    return opened > 0
      ? broken(`Recorded messages opened ${opened} sessions.`)
      : holds("Recorded messages opened no session.");
  },
};

/** Answers a device's n-th message with the n-th that the network once sent it. */
export function replayToDevice(own?: (packet: Heard) => Buffer | undefined): Tactic {
  return {
    devices: 1,
    async run(stage) {
      for (const { recording } of await record(stage)) {
        const before = stage.acceptances;
        const replies = recording.filter(({ link }) => link === "downlink");
        stage.note("The adversary answers the device with a recording of the network");
        standIn(stage, (packet) => {
          const recorded = replies.shift();
          return own?.(packet) ?? recorded?.pdu;
        });
        await stage.wakeFor(5000);
        if (stage.acceptances > before)
          return broken("The device accepted a recording as the network, and took an old key again.");
      }
      return holds("The device accepted no recording.");
    },
  };
}

const reflection: Tactic = {
  devices: 1,
  async run(stage) {
    let reflected = 0;
    const recording = (await record(stage)).flatMap((run) => run.recording).filter(({ link }) => link !== "local");
    const before = stage.sessions() + stage.acceptances;
    stage.note("The adversary returns each message to its sender, from some point of a run on");
    for (let passed = 0; passed < 3; passed++) {
      let left = passed;
      stage.intercept = (packet): Buffer[] => {
        if (packet.link === "local" || left-- > 0) return [packet.pdu];
        if (reflected++ < 10 * recording.length)
          stage.send({ ...packet, link: packet.link === "uplink" ? "downlink" : "uplink" });
        return [];
      };
      await stage.wakeFor(5000);
    }
    return stage.sessions() + stage.acceptances > before
      ? broken("An end accepted its own messages.")
      : holds(`Neither end accepted any of ${reflected} reflected messages.`);
  },
};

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

const crossing: Tactic = {
  devices: 2,
  async run(stage) {
    await stage.attachHonestly();
    let runs = 0;
    for (let target = 0, seen = 1; target < seen; target++) {
      for (const swap of [false, true]) {
        stage.note(
          swap
            ? `The adversary crosses the two devices over, from radio message ${target + 1} on`
            : `The adversary changes radio message ${target + 1}`,
        );
        let count = 0;
        stage.intercept = (packet): Buffer[] => {
          if (packet.link === "local" || count++ < target) return [packet.pdu];
          if (!swap) return [count === target + 1 ? changeOneBit(packet.pdu, stage.random) : packet.pdu];
          stage.send({ ...packet, device: 1 - packet.device });
          return [];
        };
        await stage.wakeFor(3000);
        if (runs++ === 0) seen = Math.max(count, 14);
      }
    }
    return stage.disagreements > 0
      ? broken("A device and the network ended with different keys or names.")
      : holds(`In ${runs} changed or crossed runs, the ends never disagreed on a key or a name.`);
  },
};

function changeOneBit(pdu: Buffer, random: Random): Buffer {
  const changed = Buffer.from(pdu);
  const bit = random(2).readUInt16BE(0) % (8 * pdu.length);
  changed[bit >>> 3] = (changed[bit >>> 3] as number) ^ (1 << (bit & 7));
  return changed;
}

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
  async function impersonate(stage: Stage): Promise<Finding> {
    await stage.attachHonestly();
    const before = stage.sessionsAs(0);
    const stolen = stealAll(stage);
    stage.note("The adversary attaches under the name of device 0");
    for (const [at, own] of stolen.entries()) {
      const { key } = stolen.at(at - 1) as Credentials;
      for (const mix of [own, { ...own, key }])
        await stage.wakeFor(MINUTE, [stage.addOwnDevice({ ...mix, ...stage.nameOf(0) })]);
    }
    return stage.sessionsAs(0) > before
      ? broken("The adversary got in as device 0.")
      : holds("It did not get in as device 0.");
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
      await stage.wait(DAY / 24);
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

const noHome: HomeLink = {
  request: (_, done): void =>
    queueMicrotask(() => done(new MusterError("home-unreachable", "home has cut this network off"))),
};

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
  const attack = (weakness: string, title: string, adversary: string, ...tactics: Tactic[]): Attack => ({
    ...{ weakness, title, adversary },
    tactics: [...(playbook.tactics?.[weakness] ?? []), ...tactics],
  });
  return [
    attack("replay", "A recorded run is accepted again", NOTHING, replayToNetwork, replayToDevice()),
    attack("reflection", "An end accepts its own proof", NOTHING, reflection),
    attack("redirection", "A device is carried to a network that it did not choose", NOTHING, redirection),
    attack("man-in-the-middle", "Changed or crossed messages leave the ends in disagreement", NOTHING, crossing),
    attack(
      "corrupted-member",
      "One member gets in as another, or reads its traffic",
      ONE_MEMBER,
      ...insiders(playbook, 1),
    ),
    attack(
      "colluding-members",
      "Two members get in as a third, or read its traffic",
      TWO_MEMBERS,
      ...insiders(playbook, 2),
    ),
    attack("former-network", "A network that the fleet has left poses as a network", FORMER_NETWORK, formerNetwork()),
    attack("desynchronisation", "Stopping messages locks a device out", NOTHING, desynchronisation),
    attack("tracking", "A listener recognises a device from one attach to the next", NOTHING, tracking()),
    attack(
      "active-tracking",
      "A false cell recognises a device that has attached since",
      NOTHING,
      tracking(playbook.probe ?? ((): undefined => undefined)),
    ),
    attack(
      "key-leak",
      "Long-term keys that leak later open recorded sessions",
      "The device's long-term secrets, afterwards",
      keyLeak(playbook),
    ),
  ];
}
