import type { Finding, Tactic } from "./attack.ts";
import type { Heard } from "./heard.ts";
import type { Stage } from "./stage.ts";

export const DEVICES = 4;
const TRIALS = 12;
const WINDOW = 4;

/** How the adversary comes across a device. */
export interface Encounter {
  /** Gives what went over the air. */
  meet(id: number): Promise<readonly Heard[]>;
  /** What happens between one round of meetings and the next. */
  pause?(): Promise<void>;
}

/** Every run of four bytes. Link addresses are left out: a radio network changes them. */
export function marksIn(heard: readonly Heard[]): Set<number> {
  const marks = new Set<number>();
  for (const { pdu } of heard) for (let at = 0; at + WINDOW <= pdu.length; at++) marks.add(pdu.readInt32BE(at));
  return marks;
}

/** The device whose own marks show most in the sample; -1 for none. */
function recognise(known: readonly Set<number>[], sample: Set<number>): number {
  const scores = known.map(
    (own) =>
      [...sample].filter((mark) => own.has(mark) && known.every((other) => other === own || !other.has(mark))).length,
  );
  const best = Math.max(...scores);
  return best > 0 ? scores.indexOf(best) : -1;
}

/**
 * The adversary meets each of four devices twice, knowing which it is, and must then name them in twelve meetings in
 * random order. Guessing wins once in 16 million.
 */
export async function namingGame(stage: Stage, { meet, pause }: Encounter): Promise<Finding> {
  async function round(): Promise<Set<number>[]> {
    const marks = [];
    for (let id = 0; id < DEVICES; id++) marks.push(marksIn(await meet(id)));
    await pause?.();
    return marks;
  }
  const first = await round();
  const known = (await round()).map((second, id) => new Set([...second].filter((mark) => first[id]?.has(mark))));
  stage.note("From here on the adversary is not told which device it meets");
  for (let trial = 1; trial <= TRIALS; trial++) {
    const id = stage.random(1).readUInt8(0) % DEVICES;
    if (recognise(known, marksIn(await meet(id))) !== id)
      return { broken: false, evidence: `The adversary failed to name the device at meeting ${trial} of ${TRIALS}.` };
  }
  return {
    broken: true,
    evidence: `The adversary named the right one of ${DEVICES} devices ${TRIALS} times in ${TRIALS}.`,
  };
}

/** The game, for a listener at undisturbed attaches. */
export const tracking = (): Tactic => ({
  devices: DEVICES,
  async run(stage) {
    await stage.attachHonestly();
    return namingGame(stage, { meet: (id) => stage.attachHonestly([id]) });
  },
});
