import type { Random } from "../../../core/env.ts";
import { broken, holds, standIn, type Tactic } from "../attack.ts";
import type { Heard } from "../heard.ts";
import type { Stage } from "../stage.ts";

const MINUTE = 60_000;

/** Warm, so that the recording is of the run that a fleet mostly makes. */
export async function record(stage: Stage): Promise<{ recording: Heard[]; start: number }[]> {
  const runs = [];
  for (let run = 0; run < 2; run++) runs.push({ start: stage.now, recording: await stage.attachHonestly() });
  return runs;
}

export const replayToNetwork: Tactic = {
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

export const crossing: Tactic = {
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
