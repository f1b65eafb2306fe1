import { standIn, type Tactic } from "./attack.ts";
import type { Heard, Stage } from "./stage.ts";

const DEVICES = 4;
const TRIALS = 12;
const WINDOW = 4;

/** Every run of four bytes in what a device sent. Link addresses are left out: a radio network changes them. */
function marksIn(heard: readonly Heard[]): Set<string> {
  const marks = new Set<string>();
  for (const { link, pdu } of heard) {
    if (link === "downlink") continue;
    for (let at = 0; at + WINDOW <= pdu.length; at++) marks.add(pdu.toString("hex", at, at + WINDOW));
  }
  return marks;
}

/** The device whose own marks show most in the sample; -1 for none. */
function recognise(known: readonly Set<string>[], sample: Set<string>): number {
  const scores = known.map(
    (own) =>
      [...sample].filter((mark) => own.has(mark) && known.every((other) => other === own || !other.has(mark))).length,
  );
  const best = Math.max(...scores);
  return best > 0 ? scores.indexOf(best) : -1;
}

/**
 * A game. The adversary meets each of four devices twice, knowing which it is, and must then name them in twelve
 * meetings in random order. Guessing wins once in 16 million. With `probe` it plays the network at each meeting.
 */
export function tracking(probe?: (packet: Heard) => Buffer | undefined): Tactic {
  async function meet(stage: Stage, id: number): Promise<Set<string>> {
    if (!probe) return marksIn(await stage.attachHonestly([id]));
    const from = stage.heard.length;
    let probes = 2;
    standIn(stage, (packet) => (probes-- > 0 ? probe(packet) : undefined));
    await stage.wakeFor(2000, [id]);
    stage.intercept = undefined;
    const marks = marksIn(stage.heard.slice(from));
    await stage.attachHonestly([id]);
    return marks;
  }
  return {
    devices: DEVICES,
    async run(stage) {
      await stage.attachHonestly();
      const known = [];
      for (const id of stage.everyone) {
        const [first, second] = [await meet(stage, id), await meet(stage, id)];
        known.push(new Set([...first].filter((mark) => second.has(mark))));
      }
      stage.note("From here on the adversary is not told which device it meets");
      let right = 0;
      for (let trial = 0; trial < TRIALS; trial++) {
        const id = stage.random(1).readUInt8(0) % DEVICES;
        if (recognise(known, await meet(stage, id)) === id) right++;
      }
      return {
        broken: right === TRIALS,
        evidence: `The adversary named the right one of ${DEVICES} devices ${right} times in ${TRIALS}.`,
      };
    },
  };
}
