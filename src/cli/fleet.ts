import { open, realpath, stat } from "node:fs/promises";
import { type Command, Option } from "commander";
import type { Address } from "../core/address.ts";
import { systemEnv } from "../core/env.ts";
import { MusterError, messageOf } from "../core/errors.ts";
import { ARRIVALS, type Arrival, Fleet } from "../device/fleet.ts";
import { type Summary, Tally } from "../device/tally.ts";
import { count, duration } from "../lab/units.ts";
import type { Protocol } from "../protocols/protocol.ts";
import { protocolNamed, protocols, repairSwitch, standardProtocol } from "../protocols/registry.ts";
import { formatCredentials, PackedCredentials, parseCredentials } from "../protocols/shared/credentials.ts";
import { DEFAULT_PLMN, DEFAULT_TAC, locationOf } from "../wire/nas/location.ts";
import { connectUdp } from "../wire/udp.ts";
import { address, decimal, examples, integer, list, plmn } from "./options.ts";
import { print, printJson, table, writePrivateFile } from "./output.ts";
import { progress } from "./progress.ts";
import { stopSignal } from "./server.ts";
import { reportFailures } from "./summary.ts";

interface FleetOptions {
  serving?: Address;
  credentials: string;
  protocol?: string[];
  rounds: number;
  arrival: Arrival;
  window: number;
  plmn: string;
  tac: number;
  retransmit?: number;
  attempts: number;
  json?: boolean;
}

type Result = Summary & { protocol: string; devices: number; wallMs: number };

async function readCredentials(path: string): Promise<{ members: PackedCredentials; provisioned: Protocol[] }> {
  const members = new PackedCredentials();
  let provisioned = [...protocols];
  let number = 0;
  try {
    for await (const line of (await open(path)).readLines()) {
      number++;
      if (!line.trim()) continue;
      const member = parseCredentials(line.trim());
      provisioned = provisioned.filter(({ name, home }) => name in member.protocols && (member.group || !home));
      members.set(members.length, member);
    }
  } catch (error) {
    throw new MusterError("invalid-input", `${path}${number ? `, line ${number}` : ""}: ${messageOf(error)}`);
  }
  if (members.length === 0) throw new MusterError("invalid-input", `${path} holds no credentials`);
  return { members, provisioned };
}

/** The credentials are the devices' memory: counters and temporary identities go back into the file. */
async function writeCredentials(path: string, members: PackedCredentials): Promise<void> {
  if (!(await stat(path)).isFile()) return;
  function* lines(): Iterable<string> {
    for (let index = 0; index < members.length; index++) yield `${formatCredentials(members.get(index))}\n`;
  }
  await writePrivateFile(await realpath(path), lines());
}

/** Without a choice, the last protocol in the registry that every device was provisioned for. */
function choose(names: string[] | undefined, provisioned: Protocol[]): Protocol[] {
  if (!names) return [provisioned.at(-1) ?? standardProtocol];
  if (names.includes("all")) return provisioned;
  const chosen = names.map(protocolNamed);
  const lacking = chosen.find((protocol) => protocol.home && !provisioned.includes(protocol));
  if (lacking) throw new MusterError("invalid-input", `some of the credentials hold nothing for ${lacking.name}`);
  return chosen;
}

async function attachAll(
  protocol: Protocol,
  members: PackedCredentials,
  options: FleetOptions,
  stopped: Promise<unknown>,
): Promise<Result> {
  const { rounds, attempts, retransmit: retransmitMs } = options;
  const radio = await connectUdp(options.serving ?? address("4729"));
  const shown = progress(protocol.name, members.length * rounds);
  let fleet: Fleet | undefined;
  try {
    const location = locationOf(options.plmn, options.tac);
    const repaired = repairSwitch(protocol, undefined);
    fleet = new Fleet({ env: systemEnv, protocol, location, repaired, retransmitMs, attempts }, radio, members);
    const tally = new Tally();
    const startedAt = performance.now();
    for (let round = 0; round < rounds; round++) {
      const finished = fleet.round({
        arrival: options.arrival,
        windowMs: options.window * 1000,
        onResult(device, latencyMs, error): void {
          tally.add(device.credentials.imsi, latencyMs, error);
          shown.update(tally.count);
        },
      });
      if (await Promise.race([finished, stopped])) throw new MusterError("closed", "interrupted");
    }
    const wallMs = Math.round(performance.now() - startedAt);
    return { protocol: protocol.name, devices: members.length, ...tally.summary(), wallMs };
  } finally {
    shown.stop();
    fleet?.stop();
    await radio.close();
  }
}

async function runFleet(options: FleetOptions): Promise<void> {
  const { members, provisioned } = await readCredentials(options.credentials);
  const chosen = choose(options.protocol, provisioned);
  const stopped = stopSignal();
  const results: Result[] = [];
  try {
    for (const protocol of chosen) results.push(await attachAll(protocol, members, options, stopped));
  } finally {
    await writeCredentials(options.credentials, members);
  }
  if (options.json) await printJson(results);
  else {
    const rows = results.map(({ protocol, authenticated, failed, latencyMs }) => [
      protocol,
      `${count(authenticated)} of ${count(authenticated + failed)}`,
      duration(latencyMs.p50),
      duration(latencyMs.p99),
    ]);
    await print(table(["Protocol", "Got in", "Median wait", "99% within"], rows, ["left", "right", "right", "right"]));
  }
  reportFailures(results);
}

export function withArrival(command: Command): Command {
  return command
    .option("--rounds <n>", "how many times each device attaches", integer(1, 1_000_000), 1)
    .addOption(new Option("--arrival <pattern>", "when devices wake").choices(ARRIVALS).default("burst"))
    .option("--window <seconds>", "the time over which uniform and beta arrivals spread", decimal(0, 86_400), 10)
    .option("--retransmit <ms>", "shortens the NAS timers; 6000 gives the standard's", integer(10, 6000));
}

export function addFleet(program: Command): void {
  const command = program
    .command("fleet")
    .description("attach devices to a serving node")
    .option("--serving <host:port>", "the serving node (default: 127.0.0.1:4729)", address)
    .requiredOption("--credentials <file>", "from `muster groups credentials`; the devices' new state is written back")
    .option("--protocol <a,b|all>", "each in turn (default: the best that the credentials allow)", list)
    .option("--plmn <mccmnc>", "the serving network, as its cell announces it", plmn, DEFAULT_PLMN)
    .option("--tac <code>", "the cell's tracking area code", integer(0, 0xffff), DEFAULT_TAC)
    .option("--attempts <n>", "tries before a device gives up on a silent or failing network", integer(1, 1000), 5)
    .option("--json", "print the results as JSON")
    .action(runFleet);
  examples(withArrival(command), [
    "muster fleet --serving 127.0.0.1:4729 --credentials meters.jsonl",
    "muster fleet --credentials meters.jsonl --protocol eps-aka,tree-aka --rounds 3 --json",
  ]);
}
