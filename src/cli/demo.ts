import { randomBytes } from "node:crypto";
import { rmSync } from "node:fs";
import { mkdtemp } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as delay } from "node:timers/promises";
import type { Command } from "commander";
import { formatAddress } from "../core/address.ts";
import type { Backhaul } from "../demo/backhaul.ts";
import { populate } from "../demo/population.ts";
import { type Defer, round, type Site, startSite } from "../demo/site.ts";
import { withStore } from "../store/open.ts";
import { startHome } from "./demo-home.ts";
import { decimal, examples, integer } from "./options.ts";
import { print } from "./output.ts";
import { stopSignal } from "./server.ts";

const COLUMN = 10;
/** Of each round. The rest is the lull in which a serving node tells home who has attached. */
const BUSY_SHARE = 0.2;

interface DemoOptions {
  port: number;
  every: number;
  cutEvery?: number;
}

const row = (cells: string[]): string => cells.map((cell) => cell.padStart(COLUMN)).join("");

function setBackhaul(backhaul: Backhaul, up: boolean): void {
  if (up === backhaul.up) return;
  if (up) backhaul.mend();
  else backhaul.cut();
  void print(up ? "The backhaul is mended." : "The backhaul is cut: the site cannot reach home.");
}

/** Obeys standard input, whose end changes nothing. */
function takeOrders(backhaul: Backhaul, quit: () => void, defer: Defer): void {
  const lines = createInterface({ input: process.stdin }).on("line", (line): void => {
    const order = line.trim().toLowerCase();
    if (order === "") setBackhaul(backhaul, !backhaul.up);
    else if (order === "cut" || order === "mend") setBackhaul(backhaul, order === "mend");
    else if (order === "quit" || order === "q") quit();
    else void print("Type cut, mend or quit, or press Enter alone.");
  });
  defer((): void => {
    lines.close();
    process.stdin.destroy();
  });
}

async function live({ backhaul, cohorts }: Site, seconds: number, signal: AbortSignal): Promise<void> {
  await print(row(["Time", "Backhaul", ...cohorts.map(({ name }) => name)]));
  for (;;) {
    const wasUp = backhaul.up;
    const next = delay(seconds * 1000, undefined, { ref: false });
    const counts = await round(cohorts, seconds * 1000 * BUSY_SHARE, signal);
    if (signal.aborted) return;
    const link = wasUp === backhaul.up ? (wasUp ? "up" : "cut") : "changing";
    const cells = cohorts.map(({ devices }, at) => `${counts[at]}/${devices.length}`);
    await print(row([new Date().toTimeString().slice(0, 8), link, ...cells]));
    await next;
  }
}

async function run({ port, every, cutEvery }: DemoOptions, defer: Defer): Promise<void> {
  const stopped = new Promise<unknown>((resolve) => {
    void stopSignal().then(resolve);
    process.once("SIGHUP", resolve);
  });
  const folder = await mkdtemp(join(tmpdir(), "muster-demo-"));
  // At exit, so that it also goes when a reader such as `head` leaves early.
  process.once("exit", () => rmSync(folder, { recursive: true, force: true }));
  const files = { db: join(folder, "home.db"), keyFile: join(folder, "home.db.key") };
  const population = await withStore({ ...files, create: true }, populate);
  const token = randomBytes(16).toString("hex");
  const home = await startHome(files, { host: "127.0.0.1", port }, token);
  defer(home.stop);
  const site = await startSite(home.diameter, population, defer);
  const { backhaul, cohorts } = site;

  await print(`Home, an edge and a serving node are running on loopback.

  Console  http://${formatAddress(home.http)}/
  Token    ${token}

${cohorts.map(({ name, about, devices }) => `  ${String(devices.length).padStart(2)} ${name.padEnd(9)} ${about}`).join("\n")}

The misfits are ${population.misfits.map(({ imsi }) => imsi).join(", ")}.
Every device attaches afresh every ${every} s, and each row counts those that got in.
Press Enter to cut or mend the backhaul, and Ctrl-C to stop.
`);
  const quit = new Promise<void>((resolve) => takeOrders(backhaul, resolve, defer));
  if (cutEvery) {
    const timer = setInterval(() => setBackhaul(backhaul, !backhaul.up), cutEvery * 1000);
    defer(() => clearInterval(timer));
  }
  const ending = new AbortController();
  defer(() => ending.abort());
  await Promise.race([stopped, quit, home.ended, live(site, every, ending.signal)]);
}

async function demo(options: DemoOptions): Promise<void> {
  const undos: (() => unknown)[] = [];
  try {
    await run(options, (undo) => undos.unshift(undo));
  } finally {
    for (const undo of undos) await undo();
  }
}

export function addDemo(program: Command): void {
  const command = program
    .command("demo")
    .description("run a small network with the console, to look at; it keeps nothing")
    .option("--port <port>", "the console's port on 127.0.0.1; 0 takes a free one", integer(0, 65_535), 0)
    .option("--every <seconds>", "how often each device attaches", decimal(0.2, 3600), 5)
    .option("--cut-every <seconds>", "cut and mend the backhaul in turn, this far apart", decimal(0.2, 86_400))
    .action(demo);
  examples(command, ["muster demo", "muster demo --port 8080 --cut-every 30"]);
}
