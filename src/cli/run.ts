import { createWriteStream, openSync } from "node:fs";
import { finished } from "node:stream/promises";
import { setFlagsFromString } from "node:v8";
import type { Command } from "commander";
import { MusterError, messageOf } from "../core/errors.ts";
import { type Contender, contenderNamed, contenders } from "../lab/contenders.ts";
import { pcapTap } from "../lab/meter.ts";
import { type Result, runProtocol, type Watchers } from "../lab/run.ts";
import { inWords, type Scenario } from "../lab/scenario.ts";
import { detailTables, type Table } from "../lab/tables.ts";
import { Timeline } from "../lab/timeline.ts";
import { count, duration, size } from "../lab/units.ts";
import { describeSettings } from "../protocols/shared/policy.ts";
import { PcapWriter } from "../wire/pcap.ts";
import { examples } from "./options.ts";
import { print, printJson, table } from "./output.ts";
import { type Progress, progress } from "./progress.ts";
import { openReport } from "./report.ts";
import { type ScenarioOptions, scenarioOf, withScenario, withScenarioFlags } from "./scenario.ts";
import { reportFailures } from "./summary.ts";

interface RunOptions extends ScenarioOptions {
  pcap?: string;
  report?: string;
  json?: boolean;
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

async function runShowingProgress(protocol: Contender, scenario: Scenario, watchers: Watchers): Promise<Result> {
  let shown: (Progress & { phase: string }) | undefined;
  try {
    return await runProtocol(protocol, scenario, {
      ...watchers,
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

function detail({ title, head, rows, note }: Table): string[] {
  const aligns = head.map((_, at) => (at === 0 ? "left" : "right"));
  const stacked = head.map((cell) => cell.replace(" ", "\n"));
  return ["", title, table(stacked, rows, aligns), note];
}

function describe(name: string | undefined, scenario: Scenario, results: readonly Result[]): string {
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
    [name?.replace(/\p{Cc}/gu, " "), inWords(scenario)].filter(Boolean).join(": "),
    table(head, rows, ["left", "right", "right", "right", "right", "right", "right"]),
    ...results.map(({ protocol }) => protocol.padEnd(width) + contenderNamed(protocol).summary),
    "",
    "Home: Diameter between the serving network and the home network. Radio: NAS to and from devices.",
    scenario.simulate
      ? "Wait: from waking to being accepted. It counts time on the links, and none for computing."
      : "Wait: from waking to being accepted. One process plays every part here, so it includes their computing.",
    ...detailTables(results).flatMap(detail),
  ].join("\n");
}

async function run(_: unknown, command: Command): Promise<void> {
  const options = await withScenario<RunOptions>(command);
  const { protocol: names, name, description } = options;
  const chosen = !names || names.includes("all") ? contenders : names.map(contenderNamed);
  const scenario = scenarioOf(options);
  // V8 would let the heap grow to four times what is live before it collects.
  setFlagsFromString("--heap-growing-percent=60");
  const writeReport = options.report === undefined ? undefined : await openReport(options.report);
  const capture = options.pcap === undefined ? undefined : openCapture(options.pcap);
  const runs: { result: Result; timeline: Timeline }[] = [];
  for (const [connection, protocol] of chosen.entries()) {
    const timeline = new Timeline();
    const taps = capture ? [pcapTap(capture.pcap, connection)] : [];
    runs.push({ timeline, result: await runShowingProgress(protocol, scenario, { taps, timeline }) });
  }
  await capture?.close();
  const results = runs.map(({ result }) => result);
  await (options.json ? printJson(results) : print(describe(name, scenario, results)));
  reportFailures(results);
  await writeReport?.({ name, description, scenario, runs });
}

export function addRun(program: Command): void {
  const command = program
    .command("run")
    .description("provision a fleet, authenticate it with each protocol, and compare the cost");
  withScenarioFlags(command)
    .option("--pcap <file>", "capture both links, for Wireshark")
    .option("--report <file>", "also write a report as one HTML page, with its data beside it as JSON and CSV")
    .option("--json", "print the results as JSON")
    .addHelpText("after", (): string => `\nSettings, with their defaults:\n${describeSettings()}`)
    .action(run);
  examples(command, [
    "muster run --protocol all --devices 1000 --home-rtt 100",
    "muster run --scenario satellite --report satellite.html",
    "muster run --scenario handover --protocol lease2-aka --lost-clocks",
    "muster run --protocol eps-aka,lease2-aka --devices 30000 --arrival beta --home-rate 256000 --simulate",
    "muster run --protocol tree-aka --set tree-aka.depth=3 --loss 0.1 --json",
  ]);
}
