import type { Site } from "../../simulation.ts";
import { type Finding, holds } from "../attack.ts";
import type { Stage } from "../stage.ts";
import { type Encounter, marksIn, namingGame } from "../tracking.ts";
import { describePlan, linkOf, type Plan, Player } from "./plan.ts";

const DAYS_APART = 3 * 86_400_000;
/** Plans that are tried at an effort of 1. */
const PLANS = 10;
const LONG_TOUR = 6;

/** A way to meet devices, and how to say what it was. */
type Way = Encounter & { said: string };

/** Three meetings show whether anything repeats that is one device's own. Only then is the game worth its cost. */
async function promises({ meet, pause }: Encounter): Promise<boolean> {
  const [first, other] = [marksIn(await meet(0)), marksIn(await meet(1))];
  await pause?.();
  return [...marksIn(await meet(0))].some((mark) => first.has(mark) && !other.has(mark));
}

async function tryEach(stage: Stage, ways: readonly Way[]): Promise<Finding> {
  // A counter tells devices apart only if their pasts differ.
  for (const id of stage.everyone) await stage.attachHonestly(stage.everyone.slice(id));
  const start = stage.account.length;
  for (const way of ways) {
    stage.account.length = start;
    if (way.pause) await stage.attach([0, 1]);
    if (!(await promises(way))) continue;
    if (way.pause) await stage.attach();
    stage.account.length = start;
    const { broken, evidence } = await namingGame(stage, way);
    if (broken) return { broken, evidence: `${way.said}. ${evidence}` };
  }
  return holds(`None of ${ways.length} ways to meet a device gave bytes that name it.`);
}

/** A listener at one cell. The devices stay there, or come back to it from other networks and cells. */
export function listen(stage: Stage, devices: "stay" | "return"): Promise<Finding> {
  const networks = (count: number): Site[] =>
    Array.from({ length: count }, (_, at) => stage.addNode(`network ${at + 2}`, { plmn: `3104${at}0` }));
  const tours: { said: string; sites: Site[] }[] = [];
  if (devices === "stay") tours.push({ said: "Devices with differing pasts stay in one cell", sites: [] });
  else {
    const abroad = networks(stage.search.effort > 1 ? LONG_TOUR : 1);
    tours.push(
      { said: "Devices come back from another network", sites: abroad.slice(0, 1) },
      { said: "Devices come back from a neighbouring cell", sites: [stage.addNode("neighbour", { tac: 2 })] },
    );
    if (abroad.length > 1) tours.push({ said: `Devices come back from ${abroad.length} networks`, sites: abroad });
  }
  const ways = tours.map(
    ({ said, sites }): Way => ({
      said,
      async meet(id) {
        for (const site of sites) {
          stage.moveTo(site);
          await stage.attach([id]);
        }
        stage.moveTo(stage.site);
        const from = stage.heard.length;
        await stage.attach([id]);
        return stage.heard.slice(from);
      },
    }),
  );
  return tryEach(stage, ways);
}

/** A false cell tries the plans that made a device react. Between its meetings, the device attaches or days pass. */
export function provoke(stage: Stage, fruitful: readonly Plan[], between: "attach" | "days"): Promise<Finding> {
  const player = new Player(stage);
  const pause = (): Promise<void> => {
    stage.note("Three days pass, in which no device attaches");
    return stage.skip(DAYS_APART);
  };
  const ways = fruitful.slice(0, PLANS * stage.search.effort).map(
    (plan): Way => ({
      said: describePlan(plan),
      ...(between === "days" && { pause }),
      async meet(id) {
        const run = await player.play(plan, [id], true);
        // A node answers a message that it has had before as it did then at that link address, which names no device.
        const forgesUplink = plan.steps.some((step) => step.forgery && linkOf(step) === "uplink");
        const heard = run.heard.filter(({ link }) => !(forgesUplink && link === "downlink"));
        // A device that cannot attach again is locked out, which is another row's matter.
        return between === "attach" && (await stage.attach([id])).length > 0 ? [] : heard;
      },
    }),
  );
  return tryEach(stage, ways);
}
