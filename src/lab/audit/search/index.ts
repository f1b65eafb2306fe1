import type { Protocol } from "../../../protocols/protocol.ts";
import { broken, type Finding, holds, type Tactic } from "../attack.ts";
import type { Heard } from "../heard.ts";
import type { Stage } from "../stage.ts";
import { DEVICES } from "../tracking.ts";
import { type Exploration, explore, type Harm } from "./explore.ts";
import { listen, provoke } from "./linking.ts";
import { Player } from "./plan.ts";
import { crossing, replayToDevice, replayToNetwork } from "./scripts.ts";

export { impersonate } from "./impersonate.ts";
export { record, replayToDevice } from "./scripts.ts";

const explorations = new WeakMap<Protocol, Map<string, Promise<Exploration>>>();

/** One search serves every row. */
function explored({ protocol, repaired, search }: Stage): Promise<Exploration> {
  const off = Object.keys(protocol.repairs).flatMap((repair) => (repaired(repair) ? [] : `${protocol.name}/${repair}`));
  const key = [search.seed, search.effort, ...off].join();
  const known = explorations.get(protocol) ?? new Map<string, Promise<Exploration>>();
  const exploration = known.get(key) ?? explore({ protocol, unrepaired: new Set(off), ...search });
  explorations.set(protocol, known.set(key, exploration));
  return exploration;
}

/** Tries on a device all that made one react in the search. */
export async function question(stage: Stage, id: number): Promise<void> {
  const player = new Player(stage);
  for (const plan of (await explored(stage)).fruitful) if (plan.pose === "cell") await player.play(plan, [id]);
}

/** Gives what answers a device's usual request so as to drive it to its recovery; undefined if the search saw none. */
export async function detour(stage: Stage): Promise<((packet: Heard) => Buffer | undefined) | undefined> {
  const { detour: forgery } = await explored(stage);
  if (!forgery) return undefined;
  const player = new Player(stage);
  return (packet): Buffer | undefined => {
    player.listen();
    return player.forger.forge(forgery, packet);
  };
}

const tactic = (run: Tactic["run"], devices: number = DEVICES): Tactic => ({ devices, run });

const searchFor = (harm: Harm): Tactic =>
  tactic(async (stage): Promise<Finding> => {
    const { found, runs, reached } = await explored(stage);
    const attack = found.get(harm);
    if (attack) {
      for (const line of attack.account) stage.account.push(line);
      return broken(attack.evidence);
    }
    stage.note(`The search drew out: ${[...reached].join(", ")}`);
    return holds(`A search of ${runs} runs with forged messages found no such attack.`);
  }, 1);

const falseCell = (between: "attach" | "days"): Tactic =>
  tactic(async (stage) => provoke(stage, (await explored(stage)).fruitful, between));

/** Tactics that need no knowledge of a protocol, by the weakness that they show. */
export const SEARCHES = {
  replay: [replayToNetwork, replayToDevice(), searchFor("replay")],
  reflection: [searchFor("reflection")],
  "man-in-the-middle": [crossing, searchFor("man-in-the-middle")],
  desynchronisation: [searchFor("desynchronisation")],
  tracking: [tactic((stage) => listen(stage, "stay"))],
  "returning-device": [tactic((stage) => listen(stage, "return"))],
  "active-tracking": [falseCell("attach")],
  "lasting-identifier": [falseCell("days")],
} satisfies Record<string, Tactic[]>;
