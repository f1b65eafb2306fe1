import type { Contender } from "../contenders.ts";
import { type Result, runProtocol } from "../run.ts";
import { type Scenario, SIMULATED_RADIO_RTT_MS } from "../scenario.ts";

export const AXES = ["devices", "groupSize", "homeRttMs"] as const;
export type Axis = (typeof AXES)[number];

/** The fleet's size where it is not what varies. Small, so that a report takes seconds. */
export const SWEEP_DEVICES = 100;
const MAX_ROUNDS = 2;

const VALUES: Record<Axis, number[]> = {
  devices: [1, 10, 100, 400],
  groupSize: [1, 5, 20, SWEEP_DEVICES],
  homeRttMs: [10, 100, 600, 2000],
};

export interface Point
  extends Pick<Result, "protocol" | "authenticated" | "failed" | "homeRequests" | "homeBytes" | "radioBytes"> {
  axis: Axis;
  value: number;
  p50Ms: number;
}

/** The scenario with one thing changed at a time. */
export function sweep(contender: Contender, scenario: Scenario): (() => Promise<Point>)[] {
  const base = { ...scenario, devices: SWEEP_DEVICES, rounds: Math.min(scenario.rounds, MAX_ROUNDS), outages: [] };
  const simulated = scenario.simulate
    ? {}
    : { simulate: true, radioRttMs: scenario.radioRttMs || SIMULATED_RADIO_RTT_MS };
  return AXES.flatMap((axis) =>
    VALUES[axis].map((value) => async (): Promise<Point> => {
      const result = await runProtocol(contender, { ...base, ...simulated, [axis]: value });
      const { protocol, authenticated, failed, homeRequests, homeBytes, radioBytes, latencyMs } = result;
      return {
        protocol,
        axis,
        value,
        authenticated,
        failed,
        homeRequests,
        homeBytes,
        radioBytes,
        p50Ms: latencyMs.p50,
      };
    }),
  );
}
