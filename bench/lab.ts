import { figure, heading, median, target, whole } from "./figures.ts";
import { muster } from "./processes.ts";
import { LONG_TURNS } from "./turns.ts";

type Cost = { seconds: number; peakMb: number };

async function run(devices: number, ...flags: (string | number)[]): Promise<Cost & { wallMs: number }> {
  // It exits with 1 unless every device got in.
  const { stdout, ...cost } = await muster("run", "--devices", devices, "--json", ...flags).finish();
  return { ...cost, wallMs: JSON.parse(stdout)[0].wallMs };
}

export async function benchMillion(): Promise<void> {
  heading("The lab: lease-aka in simulated time, groups of 10,000, uniform arrival");
  const flags = ["--simulate", "--protocol", "lease-aka", "--group-size", 10_000, "--arrival", "uniform"];
  const sizes = [100_000, 1_000_000].map((devices) => ({ devices, times: [] as number[], peaks: [] as number[] }));
  for (let turn = 0; turn < LONG_TURNS; turn++) {
    for (const { devices, times, peaks } of sizes) {
      const { seconds, peakMb } = await run(devices, ...flags);
      times.push(seconds);
      peaks.push(peakMb);
    }
  }
  const [small, large] = sizes.map(({ devices, times, peaks }): Cost => {
    const [seconds, peakMb] = [median(times), median(peaks)];
    figure(`${whole(devices)} devices, median of ${LONG_TURNS}`, `${seconds.toFixed(1)} s, ${whole(peakMb)} MB`);
    return { seconds, peakMb };
  }) as [Cost, Cost];
  target("peak memory", large.peakMb, " MB", { atMost: 2000 });
  target("time, for ten times the devices", large.seconds / small.seconds, "×", { atMost: 12 });
}

export async function benchCrt(): Promise<void> {
  heading("crt-aka: one group's attach, every role's work, in simulated time");
  const attachMs = async (members: number): Promise<number> =>
    (await run(members, "--simulate", "--protocol", "crt-aka", "--group-size", members)).wallMs;
  const [small, large] = [await attachMs(1000), await attachMs(10_000)];
  figure("1,000 and 10,000 members", `${whole(small)} ms and ${whole(large)} ms, ${(large / small).toFixed(1)}×`);
}
