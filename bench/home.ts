import { figure, heading, median, target, whole } from "./figures.ts";
import { drive, IN_FLIGHT, type Link } from "./load.ts";
import { startOsmoHlr } from "./osmo-hlr.ts";
import { muster, type Subject, scratch } from "./processes.ts";
import { connectS6a } from "./s6a-link.ts";

const FEW = 10_000;
const MANY = 1_000_000;
const WARM_UP_SECONDS = 2;
const SECONDS = 10;
const TURNS = 3;

interface Contender {
  name: string;
  subscribers: number;
  server: Subject;
  link: Link;
}

async function startHome(subscribers: number): Promise<Contender & { address: string; readySeconds: number }> {
  const db = scratch(`home-${subscribers}.db`);
  const server = muster("home", "--db", db, "--listen", "127.0.0.1:0");
  const address = await server.listening();
  const link = await connectS6a(address);
  await drive(link, { subscribers, inFlight: 1, seconds: 0.01 });
  const readySeconds = (performance.now() - server.startedAt) / 1000;
  return { name: `muster home, ${whole(subscribers)} subscribers`, subscribers, server, link, address, readySeconds };
}

async function stop({ link, server }: Contender): Promise<void> {
  link.socket.destroy();
  await server.stop();
}

/** The contenders take turns, so that a slow spell of the machine falls on all of them. */
async function peakRates(contenders: Contender[]): Promise<number[]> {
  const tallies = contenders.map((contender) => ({ ...contender, rates: [] as number[], vectors: 0, cpu: 0 }));
  for (const each of tallies) {
    await drive(each.link, { ...each, inFlight: IN_FLIGHT, seconds: WARM_UP_SECONDS });
    await each.server.idle();
  }
  for (let turn = 0; turn < TURNS; turn++) {
    for (const each of tallies) {
      const before = each.server.cpuSeconds();
      const { perSecond, answers } = await drive(each.link, { ...each, inFlight: IN_FLIGHT, seconds: SECONDS });
      // What a server writes after the load is part of its cost, and must not slow the next one.
      await each.server.idle();
      each.rates.push(perSecond);
      each.vectors += answers;
      each.cpu += each.server.cpuSeconds() - before;
    }
  }
  return tallies.map(({ name, rates, vectors, cpu }): number => {
    const range = `${whole(Math.min(...rates))} to ${whole(Math.max(...rates))}`;
    figure(name, `${whole(median(rates))} vectors/s (${range}), ${whole(vectors / cpu)} per CPU-second`);
    return median(rates);
  });
}

export async function benchHome(): Promise<void> {
  heading(`Home: one vector a request, ${IN_FLIGHT} in flight, subscribers at random, SQLite`);
  const osmo = await startOsmoHlr(FEW);
  for (const count of [FEW, MANY]) {
    await muster("subscribers", "generate", "--db", scratch(`home-${count}.db`), "--count", count).finish();
  }
  const peer = { ...osmo, name: `osmo-hlr ${osmo.version}, ${whole(FEW)} subscribers`, subscribers: FEW };
  const few = await startHome(FEW);
  const many = await startHome(MANY);
  const [peerRate = 0, fewRate = 0, manyRate = 0] = await peakRates([peer, few, many]);
  await drive(few.link, { ...few, perSecond: fewRate / 2, seconds: WARM_UP_SECONDS });
  const { p99Ms } = await drive(few.link, { ...few, perSecond: fewRate / 2, seconds: SECONDS });
  const updates = await connectS6a(few.address, "ULR");
  const { perSecond } = await drive(updates, { ...few, inFlight: IN_FLIGHT, seconds: SECONDS });
  figure(few.name, `${whole(perSecond)} location updates/s`);
  updates.socket.destroy();
  const peakMb = many.server.memory("VmHWM");
  for (const contender of [peer, few, many]) await stop(contender);
  const again = await startHome(MANY);
  await stop(again);

  target("muster home against osmo-hlr", fewRate / peerRate, "×", { atLeast: 15 });
  target("p99 at half of the peak", p99Ms, " ms", { atMost: 10 });
  target(`${whole(MANY)} against ${whole(FEW)} subscribers`, manyRate / fewRate, "×", { atLeast: 0.6 });
  target(`peak memory with ${whole(MANY)}`, peakMb, " MB", { atMost: 400 });
  target(`ready with ${whole(MANY)}, before or after load`, Math.max(many.readySeconds, again.readySeconds), " s", {
    atMost: 2,
  });
}
