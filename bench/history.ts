import { figure, heading, median, target, whole } from "./figures.ts";
import { drive, IN_FLIGHT } from "./load.ts";
import { provision } from "./network.ts";
import { muster, type Subject } from "./processes.ts";
import { connectS6a } from "./s6a-link.ts";

const DEVICES = 30_000;
const TURNS = Number(process.env.BENCH_TURNS ?? 3);
const SECONDS = 4;

const startHome = (db: string, flags: string[]): Subject =>
  muster("home", "--db", db, "--listen", "127.0.0.1:0", ...flags);

/** CPU-seconds of home and of serving: while the storm lasts, and until home has written all of it. */
async function storm(db: string, credentials: string, protocol: string, flags: string[]): Promise<number[]> {
  const home = startHome(db, flags);
  const serving = muster("serving", "--home", await home.listening(), "--listen", "127.0.0.1:0");
  const address = await serving.listening();
  const [homeBefore, servingBefore] = [home.cpuSeconds(), serving.cpuSeconds()];
  const spent = (): number[] => [home.cpuSeconds() - homeBefore, serving.cpuSeconds() - servingBefore];
  await muster("fleet", "--serving", address, "--credentials", credentials, "--protocol", protocol).finish();
  const during = spent();
  // A serving node reports its bitmaps after a lull of 3 s.
  await new Promise((resolve) => setTimeout(resolve, 4000));
  await home.idle();
  const inAll = spent();
  await serving.stop();
  await home.stop();
  return [...during, ...inAll];
}

async function vectorsPerCpuSecond(db: string, flags: string[]): Promise<number[]> {
  const home = startHome(db, flags);
  const link = await connectS6a(await home.listening());
  const load = { subscribers: DEVICES, inFlight: IN_FLIGHT };
  await drive(link, { ...load, seconds: 2 });
  const before = home.cpuSeconds();
  const { answers } = await drive(link, { ...load, seconds: SECONDS });
  const cpu = home.cpuSeconds() - before;
  link.socket.destroy();
  await home.stop();
  return [answers / cpu];
}

/** The medians of each figure without histories and with them, taken in turns. */
async function compare(measure: (flags: string[]) => Promise<number[]>): Promise<number[][]> {
  const runs: [number[][], number[][]] = [[], []];
  for (let turn = 0; turn < TURNS; turn++) {
    runs[0].push(await measure(["--no-history"]));
    runs[1].push(await measure([]));
  }
  return runs.map((all) => (all[0] as number[]).map((_, at) => median(all.map((run) => run[at] as number))));
}

export async function benchHistory(): Promise<void> {
  heading(`History: CPU-seconds of home + serving for a storm of ${whole(DEVICES)}; during it, and with what follows`);
  for (const protocol of ["eps-aka", "lease2-aka"]) {
    const { db, credentials } = await provision(`history-${protocol}`, DEVICES, [protocol]);
    const both = await compare((flags) => storm(db, credentials, protocol, flags));
    const [without = 0, withIt = 0] = both.map(([home = 0, serving = 0, ...inAll], at): number => {
      const sums = [[home, serving], inAll].map((pair) => pair.map((cpu) => cpu.toFixed(2)).join(" + "));
      figure(`${protocol}, ${at ? "with" : "without"}`, sums.join(", "));
      return home + serving;
    });
    target(`${protocol}, cost during the storm`, 100 * (withIt / without - 1), "%", { atMost: 10 });
    if (protocol !== "eps-aka") continue;
    const rates = await compare((flags) => vectorsPerCpuSecond(db, flags));
    figure("vectors per CPU-second, without and with", rates.flat().map(whole).join(", "));
  }
}
