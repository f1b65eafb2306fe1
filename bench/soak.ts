import { protocols } from "../src/protocols/registry.ts";
import { figure, heading, median, target, whole } from "./figures.ts";
import { provision, startNetwork } from "./network.ts";
import { muster } from "./processes.ts";

const DEVICES = 1000;
const MINUTES = 30;
/** All at once, which is what moves a heap's limit, and then at 50 a second. Together they take about a tenth of a core. */
const ARRIVALS = [
  ["--arrival", "burst"],
  ["--arrival", "uniform", "--window", DEVICES / 50],
];
const PARTS = 5;

export async function benchSoak(): Promise<void> {
  heading(`Soak: ${whole(DEVICES)} devices attach with each protocol in turn, for ${MINUTES} minutes`);
  const { db, credentials } = await provision(
    "soak",
    DEVICES,
    protocols.map(({ name }) => name),
  );
  const network = await startNetwork(db, "--state", "soak-state.db");
  const samples = { home: [] as number[], serving: [] as number[] };
  const sampler = setInterval((): void => {
    for (const name of ["home", "serving"] as const) samples[name].push(network[name].memory("VmRSS"));
  }, 1000);
  let attaches = 0;
  for (const end = performance.now() + MINUTES * 60_000; performance.now() < end; ) {
    const flags = ["--serving", network.address, "--credentials", credentials, "--protocol", "all", "--json"];
    for (const arrival of ARRIVALS) {
      const { stdout } = await muster("fleet", ...flags, ...arrival).finish();
      for (const { authenticated } of JSON.parse(stdout)) attaches += authenticated;
    }
  }
  clearInterval(sampler);
  await network.stop();
  figure("attaches, none lost", whole(attaches));
  for (const [name, all] of Object.entries(samples)) {
    const size = all.length / PARTS;
    const parts = Array.from({ length: PARTS }, (_, part) => median(all.slice(part * size, (part + 1) * size)));
    figure(`${name}, median memory in each fifth`, `${parts.map(whole).join(", ")} MB`);
    // The first fifth is for heaps and caches to reach their size.
    target(`${name}, last fifth against the second`, (parts[PARTS - 1] as number) / (parts[1] as number), "×", {
      atMost: 1.1,
    });
  }
}
