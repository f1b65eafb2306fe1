import { randomBytes } from "node:crypto";
import { appendFileSync, writeFileSync } from "node:fs";
import { figure, heading, whole } from "./figures.ts";
import { imsiAt } from "./load.ts";
import { muster, scratch } from "./processes.ts";

const GROUP_SIZE = 10_000;
const HEADER = "imsi,k,opc,status,msisdn,apn,static ip,qci,arp,ambr ul,ambr dl,sst,group\n";

function rowAt(at: number): string {
  const keys = [randomBytes(16).toString("hex"), randomBytes(16).toString("hex")];
  const address = [10, at >> 16, (at >> 8) & 255, at & 255].join(".");
  const profile = [15_550_000_000 + at, "meters", address, 7, 3, 64_000, 256_000, 1];
  return `${[imsiAt(at), keys, at % 100 ? "active" : "barred", profile, `g${Math.floor(at / GROUP_SIZE)}`]}\n`;
}

export async function benchImport(): Promise<void> {
  heading("Import: a CSV of whole subscribers into a new SQLite file");
  for (const rows of [100_000, 1_000_000]) {
    const file = scratch(`subscribers-${rows}.csv`);
    writeFileSync(file, HEADER);
    for (let from = 0; from < rows; from += GROUP_SIZE) {
      appendFileSync(file, Array.from({ length: GROUP_SIZE }, (_, at) => rowAt(from + at)).join(""));
    }
    const { seconds, peakMb } = await muster("subscribers", "import", file, "--db", `${file}.db`).finish();
    figure(`${whole(rows)} rows`, `${seconds.toFixed(1)} s, ${whole(peakMb)} MB`);
  }
}
