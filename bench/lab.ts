import { figure, heading, target, whole } from "./figures.ts";
import { muster } from "./processes.ts";

async function run(
  devices: number,
  ...flags: (string | number)[]
): Promise<{ seconds: number; peakMb: number; wallMs: number }> {
  // It exits with 1 unless every device got in.
  const { stdout, ...cost } = await muster("run", "--devices", devices, "--json", ...flags).finish();
  return { ...cost, wallMs: JSON.parse(stdout)[0].wallMs };
}

export async function benchMillion(): Promise<void> {
  heading("The lab: lease-aka in simulated time, groups of 10,000, uniform arrival");
  const flags = ["--simulate", "--protocol", "lease-aka", "--group-size", 10_000, "--arrival", "uniform"];
  async function timed(devices: number): ReturnType<typeof run> {
    const cost = await run(devices, ...flags);
    figure(`${whole(devices)} devices, all authenticated`, `${cost.seconds.toFixed(1)} s, ${whole(cost.peakMb)} MB`);
    return cost;
  }
  const [small, large] = [await timed(100_000), await timed(1_000_000)];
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
