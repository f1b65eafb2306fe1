import { createWriteStream, openSync } from "node:fs";
import { finished } from "node:stream/promises";
import type { Command } from "commander";
import { MusterError, messageOf } from "../core/errors.ts";
import type { Arrival } from "../device/fleet.ts";
import { type Contender, contenderNamed, contenders, DEFAULT_PREFETCH } from "../lab/contenders.ts";
import { Meter } from "../lab/meter.ts";
import { type Result, runProtocol, type Scenario } from "../lab/run.ts";
import { describeSettings } from "../protocols/policy.ts";
import { MAX_PREFETCH } from "../protocols/stock.ts";
import { PcapWriter } from "../wire/pcap.ts";
import { withArrival } from "./fleet.ts";
import { decimal, examples, integer, list } from "./options.ts";
import { print, printJson, table } from "./output.ts";
import { type Progress, progress } from "./progress.ts";
import { count, duration, reportFailures, size } from "./summary.ts";

const MAX_DEVICES = 2_000_000;
const MAX_GROUP_SIZE = 50_000;
const SIMULATED_RADIO_RTT_MS = 20;

interface RunOptions {
  protocol?: string[];
  devices: number;
  groupSize: number;
  rounds: number;
  homeRtt: number;
  homeRate?: number;
  radioRtt?: number;
  loss: number;
  arrival: Arrival;
  window: number;
  retransmit?: number;
  simulate?: boolean;
  seed: number;
  asPublished?: boolean;
  prefetch?: number;
  set?: string[];
  pcap?: string;
  json?: boolean;
}

function scenarioOf(options: RunOptions): Scenario {
  const { devices, rounds, homeRate, loss, arrival, seed, simulate = false, asPublished = false } = options;
  return {
    ...{ devices, rounds, homeRate, loss, arrival, seed, simulate, asPublished },
    groupSize: Math.min(options.groupSize, devices),
    homeRttMs: options.homeRtt,
    radioRttMs: options.radioRtt ?? (simulate ? SIMULATED_RADIO_RTT_MS : 0),
    windowMs: options.window * 1000,
    retransmitMs: options.retransmit,
    prefetch: options.prefetch,
    settings: options.set ?? [],
  };
}

function openCapture(path: string): { pcap: PcapWriter; close(): Promise<void> } {
  try {
    const file = createWriteStream(path, { fd: openSync(path, "w") });
    const done = finished(file);
    done.catch((): void => {});
    return {
      pcap: new PcapWriter((chunk): void => void file.write(chunk)),
      close(): Promise<void> {
        file.end();
        return done;
      },
    };
  } catch (error) {
    throw new MusterError("invalid-input", `cannot write ${path}: ${messageOf(error)}`);
  }
}

async function runShowingProgress(protocol: Contender, scenario: Scenario, meter: Meter): Promise<Result> {
  let shown: (Progress & { phase: string }) | undefined;
  try {
    return await runProtocol(protocol, scenario, {
      meter,
      onProgress(phase, done, total): void {
        if (shown?.phase !== phase) {
          shown?.stop();
          shown = { ...progress(`${protocol.name}: ${phase}`, total), phase };
        }
        shown.update(done);
      },
    });
  } finally {
    shown?.stop();
  }
}

function describe(scenario: Scenario, results: readonly Result[]): string {
  const { devices, groupSize, rounds, homeRttMs, loss } = scenario;
  const heading = [
    `${count(devices)} devices in groups of ${count(groupSize)}`,
    rounds > 1 && `${rounds} attaches each`,
    `${homeRttMs} ms round trip to home`,
    loss > 0 && `${+(loss * 100).toPrecision(6)}% radio loss`,
    scenario.asPublished && "without Muster's repairs",
    scenario.simulate ? "in simulated time" : "over loopback sockets",
  ];
  const head = ["Protocol", "Got in", "Home\nrequests", "Home\nbytes", "Radio\nbytes", "Median\nwait", "99%\nwithin"];
  const rows = results.map((result) => [
    result.protocol,
    `${count(result.authenticated)} of ${count(result.authenticated + result.failed)}`,
    count(result.homeRequests),
    size(result.homeBytes),
    size(result.radioBytes),
    duration(result.latencyMs.p50),
    duration(result.latencyMs.p99),
  ]);
  const width = Math.max(...results.map(({ protocol }) => protocol.length)) + 2;
  return [
    heading.filter(Boolean).join(", "),
    table(head, rows, ["left", "right", "right", "right", "right", "right", "right"]),
    ...results.map(({ protocol }) => protocol.padEnd(width) + contenderNamed(protocol).summary),
    "",
    "Home: Diameter between the serving network and the home network. Radio: NAS to and from devices.",
    scenario.simulate
      ? "Wait: from waking to being accepted. It counts time on the links, and none for computing."
      : "Wait: from waking to being accepted. One process plays every part here, so it includes their computing.",
  ].join("\n");
}

async function run(options: RunOptions): Promise<void> {
  const chosen =
    !options.protocol || options.protocol.includes("all") ? contenders : options.protocol.map(contenderNamed);
  const scenario = scenarioOf(options);
  const capture = options.pcap === undefined ? undefined : openCapture(options.pcap);
  const results: Result[] = [];
  for (const [connection, protocol] of chosen.entries()) {
    results.push(
      await runShowingProgress(protocol, scenario, new Meter(capture && { pcap: capture.pcap, connection })),
    );
  }
  await capture?.close();
  await (options.json ? printJson(results) : print(describe(scenario, results)));
  reportFailures(results);
}

export function addRun(program: Command): void {
  const command = program
    .command("run")
    .description("provision a fleet, authenticate it with each protocol, and compare the cost")
    .option("--protocol <a,b|all>", `of ${contenders.map(({ name }) => name).join(", ")} (default: all)`, list)
    .option("--devices <n>", "the size of the fleet", integer(1, MAX_DEVICES), 1000)
    .option("--group-size <n>", "devices in each group", integer(1, MAX_GROUP_SIZE), 1000)
    .option("--home-rtt <ms>", "round trip between the serving node and home", decimal(0, 10_000), 50)
    .option("--home-rate <bit/s>", "bandwidth of that link, each way (default: no limit)", decimal(1000))
    .option("--radio-rtt <ms>", "round trip on the radio link (default: 20 when simulated, else 0)", decimal(0, 5000))
    .option("--loss <0..1>", "the share of radio messages that is lost", decimal(0, 1), 0);
  withArrival(command)
    .option("--simulate", "run in simulated time, without sockets")
    .option("--seed <n>", "the same seed repeats a simulated run", integer(0), 1)
    .option("--as-published", "turn Muster's repairs to the papers' protocols off")
    .option(
      "--prefetch <n>",
      `vectors a device, for eps-aka-edge (default: ${DEFAULT_PREFETCH})`,
      integer(1, MAX_PREFETCH),
    )
    .option("--set <protocol.setting=value...>", "change the groups' policy; see below")
    .option("--pcap <file>", "capture both links, for Wireshark")
    .option("--json", "print the results as JSON")
    .addHelpText("after", (): string => `\nSettings, with their defaults:\n${describeSettings()}`)
    .action(run);
  examples(command, [
    "muster run --protocol all --devices 1000 --home-rtt 100",
    "muster run --protocol eps-aka,tree-aka --devices 30000 --arrival beta --home-rate 256000 --simulate",
    "muster run --protocol tree-aka --set tree-aka.depth=3 --loss 0.1 --json",
  ]);
}
