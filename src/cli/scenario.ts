import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { type Command, InvalidArgumentError } from "commander";
import { z } from "zod";
import { MusterError } from "../core/errors.ts";
import type { Arrival } from "../device/fleet.ts";
import { contenders, DEFAULT_PREFETCH } from "../lab/contenders.ts";
import { DEFAULT_ATTEMPTS, type Outage, type Scenario, SIMULATED_RADIO_RTT_MS } from "../lab/scenario.ts";
import { MAX_PREFETCH } from "../protocols/shared/stock.ts";
import { DEFAULT_PLMN } from "../wire/nas/location.ts";
import { withFile } from "./config.ts";
import { withArrival } from "./fleet.ts";
import { decimal, integer, list, plmn } from "./options.ts";

const MAX_DEVICES = 2_000_000;
const MAX_GROUP_SIZE = 50_000;
const MAX_NETWORKS = 16;
const MAX_TAC = 0xfffd;
const MAX_SECONDS = 30 * 86_400;
const SHIPPED = fileURLToPath(new URL("../../scenarios", import.meta.url));
/** Flags about the command's input and output, which a scenario cannot set. */
const NOT_IN_FILES = ["scenario", "pcap", "report", "json"];

export interface ScenarioOptions {
  name?: string;
  description?: string;
  protocol?: string[];
  devices: number;
  groupSize: number;
  rounds: number;
  interval: number;
  homeRtt: number;
  homeRate?: number;
  radioRtt?: number;
  loss: number;
  arrival: Arrival;
  window: number;
  networks?: string[];
  outages?: Outage[];
  warm?: boolean;
  age?: number;
  lostClocks?: boolean;
  attempts?: number;
  retransmit?: number;
  simulate?: boolean;
  seed: number;
  asPublished?: boolean;
  prefetch?: number;
  set?: string[];
}

const shippedNames = (): string[] => readdirSync(SHIPPED).map((file) => file.replace(/\.yaml$/, ""));

function place(text: string): string {
  const [network = "", tac = "1", ...rest] = text.trim().split("/");
  if (rest.length > 0) throw new InvalidArgumentError("Write PLMN or PLMN/TAC, such as 00102/2.");
  const area = integer(1, MAX_TAC)(tac);
  return area === 1 ? plmn(network) : `${plmn(network)}/${area}`;
}

function networks(text: string): string[] {
  const plmns = text.split(",").map(place);
  if (plmns.length > MAX_NETWORKS) throw new InvalidArgumentError(`Give at most ${MAX_NETWORKS} networks.`);
  return plmns;
}

function outages(text: string): Outage[] {
  return list(text).map((span) => {
    const ends = /^([\d.]+) *- *([\d.]+)$/.exec(span)?.slice(1) ?? [];
    const [from = 0, to = 0] = ends.map(decimal(0, MAX_SECONDS));
    if (from >= to) throw new InvalidArgumentError("Write FROM-TO in seconds, such as 590-710.");
    return { fromMs: from * 1000, toMs: to * 1000 };
  });
}

export function withScenarioFlags(command: Command): Command {
  command
    .option(
      "--scenario <file|name>",
      "the flags below as YAML; or handover, power-cut, roaming or satellite. Flags override it",
    )
    .option("--protocol <a,b|all>", `of ${contenders.map(({ name }) => name).join(", ")} (default: all)`, list)
    .option("--devices <n>", "the size of the fleet", integer(1, MAX_DEVICES), 1000)
    .option("--group-size <n>", "devices in each group", integer(1, MAX_GROUP_SIZE), 1000)
    .option("--home-rtt <ms>", "round trip between the serving node and home", decimal(0, 10_000), 50)
    .option("--home-rate <bit/s>", "bandwidth of that link, each way (default: no limit)", decimal(1000))
    .option("--radio-rtt <ms>", "round trip on the radio link (default: 20 when simulated, else 0)", decimal(0, 5000))
    .option("--loss <0..1>", "the share of radio messages that is lost", decimal(0, 1), 0);
  return withArrival(command)
    .option(
      "--interval <seconds>",
      "the least time from the start of one round to the next",
      decimal(0, MAX_SECONDS),
      0,
    )
    .option("--simulate", "run in simulated time, without sockets")
    .option(
      "--networks <plmn,plmn/tac>",
      "when simulated, the serving nodes that the fleet visits, one a round",
      networks,
    )
    .option("--outages <from-to,from-to>", "when simulated, the seconds in which the link to home is down", outages)
    .option("--warm", "when simulated, the nodes fetch every group's grants before the first round")
    .option("--age <seconds>", "when simulated, the time from provisioning to the first round", decimal(0, MAX_SECONDS))
    .option("--lost-clocks", "the devices' clocks restart at 1970 before each round")
    .option("--attempts <n>", `a device's tries in one round (default: ${DEFAULT_ATTEMPTS})`, integer(1, 1000))
    .option("--seed <n>", "the same seed repeats a simulated run", integer(0), 1)
    .option("--as-published", "turn Muster's repairs to the papers' protocols off")
    .option(
      "--prefetch <n>",
      `vectors a device, for eps-aka-edge (default: ${DEFAULT_PREFETCH})`,
      integer(1, MAX_PREFETCH),
    )
    .option("--set <protocol.setting=value...>", "change the groups' policy; see below");
}

/** The command's options, over those of its `--scenario`. */
export async function withScenario<T extends ScenarioOptions>(command: Command): Promise<T> {
  const { scenario } = command.opts();
  if (scenario === undefined) return command.opts() as T;
  const path = shippedNames().includes(scenario) ? join(SHIPPED, `${scenario}.yaml`) : scenario;
  if (!existsSync(path)) {
    throw new MusterError("invalid-argument", `${path} is neither a file nor one of ${shippedNames().join(", ")}`);
  }
  const flags = command.options.filter((option) => !NOT_IN_FILES.includes(option.attributeName()));
  return withFile(command, path, flags, { name: z.string().max(200), description: z.string().max(2000) });
}

export function scenarioOf(options: ScenarioOptions): Scenario {
  const { devices, rounds, homeRate, loss, arrival, seed, prefetch, simulate = false, asPublished = false } = options;
  const { warm, age, lostClocks, attempts } = options;
  if (!simulate && (options.networks || options.outages || warm || age)) {
    throw new MusterError("invalid-argument", "--networks, --outages, --warm and --age need --simulate");
  }
  return {
    ...{ devices, rounds, homeRate, loss, arrival, seed, prefetch, simulate, asPublished },
    ...{ warm, ageMs: age && age * 1000, lostClocks, attempts },
    groupSize: Math.min(options.groupSize, devices),
    intervalMs: options.interval * 1000,
    homeRttMs: options.homeRtt,
    radioRttMs: options.radioRtt ?? (simulate ? SIMULATED_RADIO_RTT_MS : 0),
    windowMs: options.window * 1000,
    networks: options.networks ?? [DEFAULT_PLMN],
    outages: options.outages ?? [],
    retransmitMs: options.retransmit,
    settings: options.set ?? [],
  };
}
