import type { Result } from "../src/lab/run.ts";
import { figure, heading, whole } from "./figures.ts";
import { muster } from "./processes.ts";

const row = (...cells: string[]): string => cells.map((cell) => cell.padStart(10)).join("");
const seconds = (ms: number): string => (ms / 1000).toFixed(2);

/** Simulated time is the same on every machine and in every run, so one turn is enough. */
export async function benchSatellite(): Promise<void> {
  heading("Satellite: the wait from waking to being accepted, over three rounds and an outage, in simulated time");
  const run = muster("run", "--scenario", "satellite", "--protocol", "all", "--json");
  // A run that loses devices fails, and still prints its figures.
  await run.finish().catch((error: unknown): void => {
    if (!run.stdout) throw error;
  });
  figure("", row("p50, s", "p99, s", "max, s", "failed", "home, kB"));
  for (const { protocol, latencyMs, failed, homeBytes } of JSON.parse(run.stdout) as Result[]) {
    const { p50, p99, max } = latencyMs;
    figure(protocol, row(...[p50, p99, max].map(seconds), whole(failed), whole(homeBytes / 1000)));
  }
}
