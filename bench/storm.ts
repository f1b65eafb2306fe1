import { readFileSync } from "node:fs";
import { protocols } from "../src/protocols/registry.ts";
import { figure, heading, median, target, whole } from "./figures.ts";
import { provision, startNetwork } from "./network.ts";
import { muster } from "./processes.ts";
import { LONG_TURNS } from "./turns.ts";

const DEVICES = 30_000;

interface Turn {
  lost: number;
  seconds: number;
  /** Datagrams that found a socket full. Each costs its device a wait of 6 or 15 s. */
  dropped: number;
  /** Attaches for each CPU-second. */
  serving: number;
  home: number;
}

function droppedSoFar(): number {
  const [names = [], counts = []] = readFileSync("/proc/net/snmp", "utf8")
    .split("\n")
    .filter((line) => line.startsWith("Udp:"))
    .map((line) => line.split(" "));
  return Number(counts[names.indexOf("RcvbufErrors")]);
}

/** Each turn has a new fleet, because a storm changes what devices and home have stored. */
async function storm(protocol: string, turn: number): Promise<Turn> {
  const { db, credentials } = await provision(`${protocol}-${turn}`, DEVICES, [protocol]);
  const { home, serving, address, stop } = await startNetwork(db);
  const [homeBefore, servingBefore] = [home.cpuSeconds(), serving.cpuSeconds()];
  const droppedBefore = droppedSoFar();
  const fleet = muster("fleet", "--serving", address, "--credentials", credentials, "--protocol", protocol, "--json");
  // A fleet that loses devices fails, and still prints its figures.
  await fleet.finish().catch((error: unknown): void => {
    if (!fleet.stdout) throw error;
  });
  const [{ authenticated, wallMs }] = JSON.parse(fleet.stdout);
  const result = {
    lost: DEVICES - authenticated,
    seconds: wallMs / 1000,
    dropped: droppedSoFar() - droppedBefore,
    serving: authenticated / (serving.cpuSeconds() - servingBefore),
    home: authenticated / (home.cpuSeconds() - homeBefore),
  };
  await stop();
  return result;
}

export async function benchStorm(): Promise<void> {
  heading(`Storm: ${whole(DEVICES)} devices of one group wake at once; home, serving and fleet are processes`);
  const turns = new Map(protocols.map(({ name }): [string, Turn[]] => [name, []]));
  for (let turn = 0; turn < LONG_TURNS; turn++) {
    for (const [name, results] of turns) results.push(await storm(name, turn));
  }
  const middle = (name: string, column: keyof Turn): number =>
    median(turns.get(name)?.map((turn) => turn[column]) ?? []);
  figure(`median of ${LONG_TURNS}`, "seconds; attaches per CPU-second of serving, of home; each turn");
  let lost = 0;
  for (const [name, results] of turns) {
    const own = results.reduce((sum, turn) => sum + turn.lost, 0);
    const cells = [middle(name, "seconds").toFixed(1), whole(middle(name, "serving")), whole(middle(name, "home"))];
    const each = results.map(({ seconds, dropped }) => `${seconds.toFixed(1)} s (${whole(dropped)} dropped)`);
    figure(`${name}, ${whole(own)} lost`, `${cells.map((cell) => cell.padStart(8)).join("")}   ${each.join(", ")}`);
    lost += own;
  }
  target("devices lost, in all turns", lost, "", { atMost: 0 });
  target("time of rb-aka against eps-aka", middle("rb-aka", "seconds") / middle("eps-aka", "seconds"), "×", {
    atMost: 2,
  });
}
