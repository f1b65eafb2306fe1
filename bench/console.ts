import { writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { figure, heading, median, target, whole } from "./figures.ts";
import { drive, IN_FLIGHT, imsiAt } from "./load.ts";
import { muster, type Subject, scratch } from "./processes.ts";
import { connectS6a } from "./s6a-link.ts";

const SUBSCRIBERS = 1_000_000;
const TOKEN = "the-benchmark-token";
const REPEATS = 20;
const POLL_MS = 2000;
const TURNS = 5;
const SECONDS = 4;

const SOME = imsiAt(SUBSCRIBERS / 2);
const OVERVIEW = ["/totals", "/activity", "/peers", "/deliveries", "/refusals", "/unknown-imsis"];
const PAGES: Record<string, string[]> = {
  overview: OVERVIEW,
  subscribers: [`/subscribers?after=${SOME}`, "/totals", "/groups"],
  "search by IMSI": [`/subscribers?search=${SOME.slice(0, -2)}`],
  "search by MSISDN": ["/subscribers?search=46701234567"],
  "the disabled": ["/subscribers?enabled=false"],
  "the attached": ["/subscribers?attached=true"],
  "one subscriber": [`/subscribers/${SOME}`, `/subscribers/${SOME}/events`],
  "a group and its site": ["/groups/fleet", "/groups/fleet/sites", "/subscribers?group=fleet"],
  changes: ["/changes"],
};

type Load = (paths: string[]) => Promise<unknown>;

async function timePages(home: Subject, load: Load): Promise<void> {
  figure("", "median ms; slowest ms; home's CPU ms");
  let slowest = 0;
  for (const [name, paths] of Object.entries(PAGES)) {
    const [times, before] = [[] as number[], home.cpuSeconds()];
    while (times.length < REPEATS) {
      const start = performance.now();
      await load(paths);
      times.push(performance.now() - start);
    }
    const cells = [median(times), Math.max(...times), ((home.cpuSeconds() - before) * 1000) / REPEATS];
    figure(name, cells.map((cell) => cell.toFixed(1).padStart(8)).join(""));
    slowest = Math.max(slowest, ...times);
  }
  target("slowest page", slowest, " ms", { atMost: 300 });
}

async function timeStorm(home: Subject, address: string, load: Load): Promise<void> {
  const link = await connectS6a(address);
  async function storm(watched: boolean): Promise<{ perSecond: number; perCpuSecond: number }> {
    const before = home.cpuSeconds();
    const polls = Array.from({ length: watched ? (SECONDS * 1000) / POLL_MS : 0 }, (_, at) =>
      sleep(at * POLL_MS).then(() => load(OVERVIEW)),
    );
    const driven = drive(link, { subscribers: SUBSCRIBERS, inFlight: IN_FLIGHT, seconds: SECONDS });
    const [{ perSecond, answers }] = await Promise.all([driven, ...polls]);
    return { perSecond, perCpuSecond: answers / (home.cpuSeconds() - before) };
  }
  await storm(false);
  const turns = [];
  for (let turn = 0; turn < TURNS; turn++) {
    // Each goes first in turn, so that a warming cache favours neither.
    const [first, second] = [await storm(turn % 2 === 1), await storm(turn % 2 === 0)];
    turns.push(turn % 2 === 0 ? { alone: first, watched: second } : { alone: second, watched: first });
  }
  link.socket.destroy();
  for (const [measure, name] of [
    ["perSecond", "vectors a second"],
    ["perCpuSecond", "vectors a CPU-second"],
  ] as const) {
    for (const who of ["alone", "watched"] as const) {
      figure(`${name}, ${who}`, turns.map((each) => whole(each[who][measure]).padStart(8)).join(""));
    }
    const ratio = median(turns.map(({ alone, watched }) => watched[measure] / alone[measure]));
    target(`${name} lost to the console`, 100 * (1 - ratio), "%", { atMost: 5 });
  }
}

export async function benchConsole(): Promise<void> {
  heading(`Console: its requests with ${whole(SUBSCRIBERS)} subscribers, and a storm that it watches`);
  const [db, tokenFile] = [scratch("console.db"), scratch("token")];
  writeFileSync(tokenFile, TOKEN);
  await muster("subscribers", "generate", "--db", db, "--count", SUBSCRIBERS).finish();
  const members = ["--imsi-prefix", SOME.slice(0, -5), "--protocol", "lease2-aka,eps-aka"];
  await muster("groups", "create", "fleet", "--db", db, ...members).finish();
  const any = "127.0.0.1:0";
  const home = muster("home", "--db", db, "--listen", any, "--http", any, "--api-token-file", tokenFile);
  const address = await home.listening();
  const base = `http://${/"http":"(.*?)"/.exec(home.stderr)?.[1]}/v1`;
  async function get(path: string): Promise<string> {
    const response = await fetch(base + path, { headers: { authorization: `Bearer ${TOKEN}` } });
    if (!response.ok) throw new Error(`${path}: ${await response.text()}`);
    return response.text();
  }
  const load: Load = (paths) => Promise.all(paths.map(get));

  const serving = muster("serving", "--home", address, "--listen", any, "--warm", "fleet");
  await serving.listening();
  while (!(await get("/groups/fleet/sites")).includes('"members":100000')) await sleep(500);
  await serving.stop();
  const link = await connectS6a(address, "ULR");
  await drive(link, { subscribers: SUBSCRIBERS, inFlight: IN_FLIGHT, seconds: SECONDS });
  link.socket.destroy();
  await home.idle();

  await timePages(home, load);
  await timeStorm(home, address, load);
  await home.stop();
}
