import { contenderNamed } from "../contenders.ts";
import { crtPaper } from "../model/crt-aka.ts";
import { figuresOf } from "../model/model.ts";
import { treePaper } from "../model/tree-aka.ts";
import { type Result, runProtocol } from "../run.ts";
import { type Scenario, simpleScenario } from "../scenario.ts";
import { count, duration, size } from "../units.ts";

/** What a paper says beyond its bytes, and what a run shows. */
export interface Claim {
  paper: string;
  says: string;
  measured: string;
}

const MAX_BREAK_EVEN = 20;
/** There and back in fibre, at two thirds of the speed of light. */
const MS_PER_KM = 0.01;

const run = (name: string, devices: number, changes?: Partial<Scenario>): Promise<Result> =>
  runProtocol(contenderNamed(name), simpleScenario(devices, changes));

async function breakEven(): Promise<Claim> {
  const bytes = async (name: string, devices: number): Promise<number> => {
    const { homeBytes, aka } = await run(name, devices);
    return homeBytes + aka.bytes;
  };
  let devices = 1;
  while (devices <= MAX_BREAK_EVEN && (await bytes("tree-aka", devices)) >= (await bytes("eps-aka", devices)))
    devices++;
  const equations = figuresOf(treePaper).find(({ quantity }) => quantity === "break-even on both links")?.value;
  return {
    paper: "tree-aka",
    says: `It takes fewer bytes than EPS-AKA from 7 devices on (section 5.2), or from 4 (appendix B). Its equations give ${equations}.`,
    measured: devices > MAX_BREAK_EVEN ? `Not up to ${MAX_BREAK_EVEN} devices.` : `From ${devices} devices on.`,
  };
}

async function distance(): Promise<Claim> {
  const waits = async (name: string): Promise<string> => {
    const medians = [];
    for (const km of [1, 2000, 10_000]) {
      medians.push((await run(name, 20, { arrival: "uniform", homeRttMs: km * MS_PER_KM })).latencyMs.p50);
    }
    return medians.map(duration).join(", ");
  };
  return {
    paper: "tree-aka",
    says: "Case B takes as long with home 1, 2,000 or 10,000 km away.",
    measured: `Median waits of ${await waits("tree-aka")}; with eps-aka, ${await waits("eps-aka")}.`,
  };
}

async function messages(): Promise<Claim> {
  const { devices, rounds } = crtPaper.setting;
  const { aka, localMessages, homeRequests } = await run("crt-aka", devices, { rounds, asPublished: true });
  return {
    paper: "crt-aka",
    says: `${devices} devices need ${figuresOf(crtPaper).find(({ quantity }) => quantity === "messages")?.value} messages for ${rounds} runs.`,
    measured: `${aka.messages} on the radio and ${2 * homeRequests} on the home link. Another ${count(localMessages)} pass between members, whom the formula counts in the first run only.`,
  };
}

async function share(): Promise<Claim> {
  const day = { rounds: 40, intervalMs: 86_400_000 / 41 };
  const [own, standard] = [await run("rb-aka", 1, day), await run("eps-aka", 1, day)];
  return {
    paper: "rb-aka",
    says: "With 40 attaches in a day, the home link carries 1/40 of what the standard needs.",
    measured: `${own.homeRequests} of ${standard.homeRequests} requests. The bytes are ${size(own.homeBytes)} against ${size(standard.homeBytes)}, because our serving node also asks for the group's removals every hour, a cost that its members share.`,
  };
}

export const claims: readonly (() => Promise<Claim>)[] = [breakEven, distance, messages, share];
