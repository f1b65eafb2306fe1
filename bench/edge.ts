import { statSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { figure, heading, median, target, whole } from "./figures.ts";
import { drive, IN_FLIGHT, imsiAt, type Link } from "./load.ts";
import { muster, type Subject, scratch } from "./processes.ts";
import { connectS6a } from "./s6a-link.ts";

/** BENCH_MEMBERS makes either section smaller, to try it out. */
const members = (usual: number): number => Number(process.env.BENCH_MEMBERS ?? usual);
const TURNS = 3;
/** Enough that no turn, nor the warm-up, takes a member down to the half at which it is topped up. */
const PREFETCH = 2 * (TURNS + 1) + 2;
const USUAL_PREFETCH = 4;
/** A prime, so that members come once each and in no helpful order. */
const STRIDE = 7919;
const LONGEST_SECONDS = 60;
const POLL_MS = 500;
const STOCKING_MS = 1_800_000;

interface Node {
  server: Subject;
  address: string;
}

async function startHome(name: string, count: number, prefetch: number): Promise<Node> {
  const db = scratch(`${name}.db`);
  await muster("subscribers", "generate", "--db", db, "--count", count).finish();
  const policy = ["--protocol", "eps-aka", "--prefetch", prefetch];
  await muster("groups", "create", "fleet", "--db", db, "--imsi-prefix", "00101", ...policy).finish();
  const server = muster("home", "--db", db, "--listen", "127.0.0.1:0");
  return { server, address: await server.listening() };
}

async function startEdge(home: Node, state: string): Promise<Node> {
  const listeners = ["--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"];
  const server = muster("edge", "--home", home.address, "--state", state, "--warm", "fleet", ...listeners);
  return { server, address: await server.listening() };
}

async function metric({ server }: Node, name: string): Promise<number> {
  const page = await (await fetch(`http://${/"http":"([^"]+)"/.exec(server.stderr)?.[1]}/metrics`)).text();
  const value = page.split("\n").find((line) => line.startsWith(`muster_edge_${name} `));
  if (!value) throw new Error(`the edge has no metric ${name}`);
  return Number(value.split(" ")[1]);
}

/** Waits until the edge has every member's stock, and home has every report. */
async function settled(edge: Node, home: Node): Promise<void> {
  for (const end = performance.now() + STOCKING_MS; performance.now() < end; await sleep(POLL_MS)) {
    await Promise.all([edge.server.idle(), home.server.idle()]);
    if ((await metric(edge, "members_without_stock")) + (await metric(edge, "unreported")) === 0) return;
  }
  throw new Error("the edge did not come to rest");
}

/** One "request" of this link is an AIR and a ULR, for each member in turn. */
async function attachEach(address: string, count: number): Promise<{ perSecond: number; answers: number }> {
  const ulr = await connectS6a(address, "ULR");
  ulr.socket.destroy();
  const air = await connectS6a(address, "AIR");
  let sent = 0;
  const link: Link = {
    ...air,
    size: air.size + ulr.size,
    write(out, at, _, id): void {
      const imsi = imsiAt((sent++ * STRIDE) % count);
      air.write(out, at, imsi, id);
      ulr.write(out, at + air.size, imsi, id);
    },
    read(bytes, at, end): number | undefined {
      air.read(bytes, at, end);
      return ulr.read(bytes, at, end);
    },
  };
  const load = { subscribers: count, inFlight: IN_FLIGHT / 2, seconds: LONGEST_SECONDS, until: () => sent >= count };
  const { perSecond, answers } = await drive(link, load).finally(() => air.socket.destroy());
  return { perSecond: 2 * perSecond, answers: 2 * answers };
}

export async function benchEdge(): Promise<void> {
  const count = members(40_000);
  heading(`Edge: an AIR and a ULR for each of ${whole(count)} members, ${IN_FLIGHT} in flight, with a state file`);
  const home = await startHome("edge-home", count, PREFETCH);
  const edge = await startEdge(home, scratch("edge-state.db"));
  const tallies = [
    { name: "muster home", ...home },
    { name: "muster edge", ...edge },
  ].map((each) => ({ ...each, rates: [] as number[], answers: 0, cpu: 0 }));
  await settled(edge, home);
  // The first turn warms them up.
  for (let turn = 0; turn <= TURNS; turn++) {
    for (const each of tallies) {
      const before = each.server.cpuSeconds();
      const { perSecond, answers } = await attachEach(each.address, count);
      // What is written and reported after the load is part of its cost.
      await settled(edge, home);
      if (turn === 0) continue;
      each.rates.push(perSecond);
      each.answers += answers;
      each.cpu += each.server.cpuSeconds() - before;
    }
  }
  const relayed = await metric(edge, 'requests_total{outcome="relayed"}');
  for (const { server } of [edge, home]) await server.stop();
  const [homeRate = 0, edgeRate = 0] = tallies.map(({ name, rates, answers, cpu }): number => {
    const range = `${whole(Math.min(...rates))} to ${whole(Math.max(...rates))}`;
    figure(name, `${whole(median(rates))} requests/s (${range}), ${whole(answers / cpu)} per CPU-second`);
    return median(rates);
  });
  target("requests that the edge passed to home", relayed, "", { atMost: 0 });
  target("the edge against home", edgeRate / homeRate, "×", { atLeast: 0.5 });
}

export async function benchEdgeMillion(): Promise<void> {
  const count = members(1_000_000);
  heading(`Edge: ${whole(count)} members in stock, with ${USUAL_PREFETCH} vectors each`);
  const state = scratch("edge-million-state.db");
  const home = await startHome("edge-million-home", count, USUAL_PREFETCH);
  const secondsOf = ({ server }: Node): number => (performance.now() - server.startedAt) / 1000;
  const cost = (seconds: number, peakMb: number): string => `${seconds.toFixed(1)} s, peak ${whole(peakMb)} MB`;
  const first = await startEdge(home, state);
  await settled(first, home);
  figure("stocked from nothing, and at rest", cost(secondsOf(first), first.server.memory("VmHWM")));
  // With home away, what the edge serves can only have come from its file.
  for (const { server } of [first, home]) await server.stop();
  figure("state file", `${whole(statSync(state).size / 1e6)} MB`);
  const restarts = { seconds: [] as number[], peakMb: [] as number[], lacking: [] as number[] };
  for (let turn = 0; turn < TURNS; turn++) {
    const again = await startEdge(home, state);
    const link = await connectS6a(again.address);
    await drive(link, { subscribers: count, inFlight: 1, seconds: 0.001 });
    restarts.seconds.push(secondsOf(again));
    restarts.peakMb.push(again.server.memory("VmHWM"));
    restarts.lacking.push(await metric(again, "members_without_stock"));
    link.socket.destroy();
    await again.server.stop();
  }
  figure("from a restart to the first vector", cost(median(restarts.seconds), median(restarts.peakMb)));
  target("members without stock after a restart", Math.max(...restarts.lacking), "", { atMost: 0 });
}
