import { sleep, toPromise } from "../core/task.ts";
import { Fleet, type RoundOptions } from "../device/fleet.ts";
import { type Summary, Tally } from "../device/tally.ts";
import type { Protocol } from "../protocols/protocol.ts";
import { repairSwitch, type Unrepaired } from "../protocols/registry.ts";
import { PackedCredentials } from "../protocols/shared/credentials.ts";
import { defaultPolicy, withSettings } from "../protocols/shared/policy.ts";
import { locationOf } from "../wire/nas/location.ts";
import { seededRandom } from "./clock.ts";
import { type Contender, DEFAULT_PREFETCH } from "./contenders.ts";
import { type DeviceCost, DeviceMeter } from "./device-meter.ts";
import { LOCAL_DELAY_MS, shapeRadio } from "./links.ts";
import { openLoopback } from "./loopback.ts";
import { Meter, type Tap, type Traffic } from "./meter.ts";
import { populate } from "./population.ts";
import { DEFAULT_ATTEMPTS, type Scenario } from "./scenario.ts";
import { openSimulated } from "./simulated-bed.ts";
import type { Testbed } from "./testbed.ts";
import type { Timeline } from "./timeline.ts";

/** Over real sockets, the standard's timers would make a lossy run wait for minutes. */
const LOSSY_RETRANSMIT_MS = 200;
const SETTLE_STEP_MS = 10;
const SETTLE_STEPS = 100;

/** One round of a fleet that moves. */
export interface Stop {
  node: string;
  authenticated: number;
  failed: number;
  /** Those that found the link down count too. */
  homeRequests: number;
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
  device: DeviceCost;
  /** Only where the fleet visits several nodes, or a warmed one. */
  stops?: Stop[];
  /** Real time that the attaches took, without provisioning. */
  wallMs: number;
}

export interface Watchers {
  taps?: readonly Tap[];
  timeline?: Timeline | undefined;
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
  const { devices, rounds, simulate, networks, attempts = DEFAULT_ATTEMPTS } = scenario;
  const { taps = [], timeline, onProgress } = watchers;
  const meter = new Meter(timeline ? [...taps, timeline] : taps);
  const prefetch = edge ? (scenario.prefetch ?? DEFAULT_PREFETCH) : undefined;
  const policy = withSettings({ ...defaultPolicy(), protocols: [protocol.name], prefetch }, scenario.settings);
  const unrepaired = scenario.asPublished ? allRepairs(protocol) : undefined;
  const retransmitMs = scenario.retransmitMs ?? (scenario.loss > 0 && !simulate ? LOSSY_RETRANSMIT_MS : undefined);
  const bed = await (simulate ? openSimulated : openLoopback)({ ...scenario, meter, unrepaired, retransmitMs, edge });
  try {
    const { env } = bed;
    const members = new PackedCredentials();
    for await (const credentials of populate(bed.store, env, { ...scenario, policy, unrepaired })) {
      members.set(members.length, credentials);
      onProgress?.("provisioning", members.length, devices);
    }
    const radio = shapeRadio(bed.radio, env, seededRandom(scenario.seed, "loss"), scenario, meter);
    const repaired = repairSwitch(protocol, unrepaired);
    const onDevices = new DeviceMeter();
    let behindMs = 0;
    const deviceEnv = onDevices.env(env, () => behindMs);
    const setting = { env: deviceEnv, protocol, location: locationOf(), repaired, retransmitMs, attempts };
    const carryLocal = (pdu: Buffer, deliver: () => void): void => {
      meter.between(pdu);
      onDevices.sentLocally();
      if (simulate) deviceEnv.setTimer(LOCAL_DELAY_MS, deliver);
      else deliver();
    };
    const fleet = new Fleet({ ...setting, carryLocal }, onDevices.radio(radio), members);
    const tally = new Tally();
    const stops: Stop[] = [];
    const asked = (): number => meter.homeRequests + meter.unsentRequests;
    await bed.prepare?.();
    const startedAt = performance.now();
    const start = env.now();
    timeline?.start(start);
    bed.begin?.();
    for (let round = 0; round < rounds; round++) {
      const early = start + round * scenario.intervalMs - env.now();
      if (early > 0) await bed.until(toPromise(sleep(env, early)));
      if (bed.visit) fleet.moveTo(bed.visit(round));
      if (scenario.lostClocks) behindMs = env.now();
      const stop = { node: networks[round % networks.length] as string, authenticated: 0, failed: 0 };
      const askedBefore = asked();
      const onResult: RoundOptions["onResult"] = ({ credentials }, latencyMs, error): void => {
        tally.add(credentials.imsi, latencyMs, error);
        stop[error ? "failed" : "authenticated"]++;
        if (!error) timeline?.attached(env.now());
        if (round === rounds - 1) onDevices.stores(credentials);
        onProgress?.("attaching", tally.count, devices * rounds);
      };
      await bed.until(onDevices.run(() => fleet.round({ ...scenario, onResult })));
      await settle(bed);
      stops.push({ ...stop, homeRequests: asked() - askedBefore });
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
      device: onDevices.cost(devices * rounds),
      ...((networks.length > 1 || scenario.warm) && { stops }),
      ...{ latencyMs, wallMs, failures },
    };
  } finally {
    await bed.close();
  }
}
