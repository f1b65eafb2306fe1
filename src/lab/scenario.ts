import type { Arrival } from "../device/fleet.ts";
import { DEFAULT_PLMN } from "../wire/nas/location.ts";
import type { Backhaul, RadioConditions } from "./links.ts";
import { count } from "./units.ts";

export const SIMULATED_RADIO_RTT_MS = 20;
/** Meters go on trying for far longer than the five attempts of one attach procedure. */
export const DEFAULT_ATTEMPTS = 20;

/** From the start of the first round. */
export interface Outage {
  fromMs: number;
  toMs: number;
}

export interface Scenario extends Backhaul, RadioConditions {
  devices: number;
  groupSize: number;
  rounds: number;
  /** The least time from the start of one round to the start of the next. */
  intervalMs: number;
  arrival: Arrival;
  windowMs: number;
  /** The serving nodes that the fleet visits, one a round: a PLMN, or PLMN/TAC for a further node of that network. */
  networks: readonly string[];
  outages: readonly Outage[];
  /** Whether the nodes fetch every group's grants before the first round. */
  warm?: boolean | undefined;
  /** From provisioning to the first round. */
  ageMs?: number | undefined;
  /** Whether the devices' clocks restart at 1970 before each round. */
  lostClocks?: boolean | undefined;
  /** How often a device tries in one round. */
  attempts?: number | undefined;
  simulate: boolean;
  seed: number;
  asPublished: boolean;
  /** Such as `tree-aka.depth=3`. */
  settings: readonly string[];
  retransmitMs?: number | undefined;
  /** The vectors that an edge holds for each device. */
  prefetch?: number | undefined;
}

/** One group that wakes together, once, in simulation. */
export function simpleScenario(devices: number, changes: Partial<Scenario> = {}): Scenario {
  return {
    ...{ devices, groupSize: devices, rounds: 1, intervalMs: 0, arrival: "burst", windowMs: 10_000 },
    ...{ networks: [DEFAULT_PLMN], outages: [], homeRttMs: 50, radioRttMs: SIMULATED_RADIO_RTT_MS, loss: 0 },
    ...{ simulate: true, seed: 1, asPublished: false, settings: [] },
    ...changes,
  };
}

export function inWords(scenario: Scenario): string {
  const { devices, groupSize, rounds, arrival, networks, homeRate, loss } = scenario;
  const parts = [
    `${count(devices)} devices in groups of ${count(groupSize)}`,
    rounds > 1 && `${rounds} attaches each`,
    arrival !== "burst" && `${arrival} arrival over ${scenario.windowMs / 1000} s`,
    networks.length > 1 && `visiting ${networks.join(", ")} in turn`,
    scenario.warm && "at warmed nodes",
    scenario.ageMs && `provisioned ${count(scenario.ageMs / 3_600_000)} h before`,
    scenario.lostClocks && "with clocks that restart at 1970",
    `${scenario.homeRttMs} ms round trip to home${homeRate ? ` at ${count(homeRate / 1000)} kbit/s` : ""}`,
    ...scenario.outages.map(({ fromMs, toMs }) => `no link to home from ${fromMs / 1000} to ${toMs / 1000} s`),
    loss > 0 && `${+(loss * 100).toPrecision(6)}% radio loss`,
    scenario.asPublished && "without Muster's repairs",
    scenario.simulate ? "in simulated time" : "over loopback sockets",
  ];
  return parts.filter(Boolean).join(", ");
}
