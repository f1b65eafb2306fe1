import { sleep, toPromise } from "../core/task.ts";
import { type Arrival, Fleet } from "../device/fleet.ts";
import { type Summary, Tally } from "../device/tally.ts";
import type { Credentials } from "../protocols/credentials.ts";
import { defaultPolicy, withSettings } from "../protocols/policy.ts";
import type { Protocol } from "../protocols/protocol.ts";
import { repairSwitch, type Unrepaired } from "../protocols/registry.ts";
import { locationOf } from "../wire/nas/location.ts";
import { seededRandom } from "./clock.ts";
import { type Contender, DEFAULT_PREFETCH } from "./contenders.ts";
import { type Backhaul, LOCAL_DELAY_MS, type RadioConditions, shapeRadio } from "./links.ts";
import { openLoopback } from "./loopback.ts";
import { Meter, type Traffic } from "./meter.ts";
import { populate } from "./population.ts";
import { openSimulated } from "./simulation.ts";
import type { Testbed } from "./testbed.ts";

/** Meters go on trying for far longer than the five attempts of one attach procedure. */
const ATTEMPTS = 20;
/** Over real sockets, the standard's timers would make a lossy run wait for minutes. */
const LOSSY_RETRANSMIT_MS = 200;
const SETTLE_STEP_MS = 10;
const SETTLE_STEPS = 100;

export interface Scenario extends Backhaul, RadioConditions {
  devices: number;
  groupSize: number;
  rounds: number;
  arrival: Arrival;
  windowMs: number;
  simulate: boolean;
  seed: number;
  asPublished: boolean;
  /** Such as `tree-aka.depth=3`. */
  settings: readonly string[];
  retransmitMs?: number | undefined;
  /** The vectors that an edge holds for each device. */
  prefetch?: number | undefined;
}

export interface Result extends Summary {
  protocol: string;
  devices: number;
  rounds: number;
  homeRequests: number;
  homeBytes: number;
  radioMessages: number;
  radioBytes: number;
  /** The radio figures, taken apart. */
  aka: Pick<Traffic, "messages" | "bytes">;
  confirmation: Pick<Traffic, "messages" | "bytes">;
  localMessages: number;
  localBytes: number;
  /** Real time that the attaches took, without provisioning. */
  wallMs: number;
}

export interface Watchers {
  meter?: Meter;
  onProgress?(phase: "provisioning" | "attaching", done: number, total: number): void;
}

export function allRepairs(protocol: Protocol): Unrepaired {
  return new Set(Object.keys(protocol.repairs).map((repair) => `${protocol.name}/${repair}`));
}

/** Lets the last Attach Complete arrive, so that it is counted and the next round starts clean. */
async function settle(bed: Testbed): Promise<void> {
  for (let step = 0; step < SETTLE_STEPS && bed.serving.halfOpen > 0; step++) {
    await bed.until(toPromise(sleep(bed.env, SETTLE_STEP_MS)));
  }
}

/** Provisions a fleet and authenticates it with one protocol. */
export async function runProtocol(
  { name, protocol, edge }: Contender,
  scenario: Scenario,
  watchers: Watchers = {},
): Promise<Result> {
  const { devices, rounds, simulate } = scenario;
  const { meter = new Meter(), onProgress } = watchers;
  const prefetch = edge ? (scenario.prefetch ?? DEFAULT_PREFETCH) : undefined;
  const policy = withSettings({ ...defaultPolicy(), protocols: [protocol.name], prefetch }, scenario.settings);
  const unrepaired = scenario.asPublished ? allRepairs(protocol) : undefined;
  const retransmitMs = scenario.retransmitMs ?? (scenario.loss > 0 && !simulate ? LOSSY_RETRANSMIT_MS : undefined);
  const bed = await (simulate ? openSimulated : openLoopback)({ ...scenario, meter, unrepaired, retransmitMs, edge });
  try {
    const { env } = bed;
    const members: Credentials[] = [];
    for await (const credentials of populate(bed.store, env, { ...scenario, policy, unrepaired })) {
      members.push(credentials);
      onProgress?.("provisioning", members.length, devices);
    }
    const radio = shapeRadio(bed.radio, env, seededRandom(scenario.seed, "loss"), scenario, meter);
    const repaired = repairSwitch(protocol, unrepaired);
    const setting = { env, protocol, location: locationOf(), repaired, retransmitMs, attempts: ATTEMPTS };
    const carryLocal = (pdu: Buffer, deliver: () => void): void => {
      meter.local.add(pdu);
      if (simulate) env.setTimer(LOCAL_DELAY_MS, deliver);
      else deliver();
    };
    const fleet = new Fleet({ ...setting, carryLocal }, radio, members);
    const tally = new Tally();
    const startedAt = performance.now();
    for (let round = 0; round < rounds; round++) {
      await bed.until(
        fleet.round({
          ...scenario,
          onResult(device, latencyMs, error): void {
            tally.add(device.credentials.imsi, latencyMs, error);
            onProgress?.("attaching", tally.count, devices * rounds);
          },
        }),
      );
      await settle(bed);
    }
    const wallMs = Math.round(performance.now() - startedAt);
    await bed.until(bed.serving.maintain());
    fleet.stop();
    const { authenticated, failed, latencyMs, failures } = tally.summary();
    const { homeRequests, home, aka, confirmation, local } = meter;
    return {
      ...{ protocol: name, devices, rounds, authenticated, failed, homeRequests, homeBytes: home.bytes },
      ...{ radioMessages: aka.messages + confirmation.messages, radioBytes: aka.bytes + confirmation.bytes },
      ...{ aka: { ...aka }, confirmation: { ...confirmation }, localMessages: local.messages, localBytes: local.bytes },
      ...{ latencyMs, wallMs, failures },
    };
  } finally {
    await bed.close();
  }
}
