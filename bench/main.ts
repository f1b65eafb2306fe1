import { cpus, totalmem } from "node:os";
import { messageOf } from "../src/core/errors.ts";
import { benchBarring } from "./barring.ts";
import { benchConsole } from "./console.ts";
import { benchEdge, benchEdgeMillion } from "./edge.ts";
import { targetsMissed } from "./figures.ts";
import { benchFlood } from "./flood.ts";
import { benchHistory } from "./history.ts";
import { benchHome } from "./home.ts";
import { benchImport } from "./import.ts";
import { benchCrt, benchMillion } from "./lab.ts";
import { benchPostgres } from "./postgres.ts";
import { benchSatellite } from "./satellite.ts";
import { benchSbi } from "./sbi.ts";
import { benchOverhead, benchServing } from "./serving.ts";
import { benchSoak } from "./soak.ts";
import { benchStartup } from "./startup.ts";
import { benchStorm } from "./storm.ts";

const SECTIONS: Record<string, () => Promise<void>> = {
  home: benchHome,
  sbi: benchSbi,
  edge: benchEdge,
  "edge-million": benchEdgeMillion,
  serving: benchServing,
  overhead: benchOverhead,
  flood: benchFlood,
  storm: benchStorm,
  history: benchHistory,
  barring: benchBarring,
  console: benchConsole,
  postgres: benchPostgres,
  import: benchImport,
  startup: benchStartup,
  satellite: benchSatellite,
  crt: benchCrt,
  million: benchMillion,
  soak: benchSoak,
};

const asked = process.argv.slice(2);
const unknown = asked.find((name) => !Object.hasOwn(SECTIONS, name));
if (unknown !== undefined || process.platform !== "linux") {
  console.error(`usage, on Linux: npm run bench [-- ${Object.keys(SECTIONS).join(" | ")} ...]`);
  process.exit(2);
}

console.log(
  `${cpus().length} cores of ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}`,
);
try {
  for (const name of asked.length > 0 ? asked : Object.keys(SECTIONS)) await SECTIONS[name]?.();
} catch (error) {
  console.error(`error: ${messageOf(error)}`);
  process.exit(1);
}
process.exit(targetsMissed() > 0 ? 1 : 0);
