import { randomBytes } from "node:crypto";
import { appendFileSync, writeFileSync } from "node:fs";
import { figure, heading, whole } from "./figures.ts";
import { imsiAt } from "./load.ts";
import { muster, scratch } from "./processes.ts";

const BATCH = 10_000;

export async function benchImport(): Promise<void> {
  heading("Import: a CSV of IMSI, K and OPc into a new SQLite file");
  const key = (): string => randomBytes(16).toString("hex");
  for (const rows of [100_000, 1_000_000]) {
    const file = scratch(`keys-${rows}.csv`);
    writeFileSync(file, "imsi,k,opc\n");
    for (let from = 0; from < rows; from += BATCH) {
      appendFileSync(
        file,
        Array.from({ length: BATCH }, (_, at) => `${imsiAt(from + at)},${key()},${key()}\n`).join(""),
      );
    }
    const { seconds, peakMb } = await muster("subscribers", "import", file, "--db", `${file}.db`).finish();
    figure(`${whole(rows)} rows`, `${seconds.toFixed(1)} s, ${whole(peakMb)} MB`);
  }
}
