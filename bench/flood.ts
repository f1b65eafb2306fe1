import { createSocket } from "node:dgram";
import { readFileSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { parseAddress } from "../src/core/address.ts";
import { systemEnv } from "../src/core/env.ts";
import { parseCredentials } from "../src/protocols/shared/credentials.ts";
import { encodeGsmtap } from "../src/wire/gsmtap.ts";
import { forgeries } from "../test/support/forgeries.ts";
import { figure, heading, median, target, whole } from "./figures.ts";
import { lease2Device } from "./lease2-device.ts";
import { provision, startNetwork } from "./network.ts";
import { muster } from "./processes.ts";

const HONEST = 6000;
const WINDOW_SECONDS = 20;
const FORGED_A_SECOND = (10 * HONEST) / WINDOW_SECONDS;
/** Long enough for the flood to use up the node's allowances before the first honest device comes. */
const LEAD_MS = 12_000;
/** Nothing that a forgery leaves lasts over 45 s, so memory must be level in the last two parts. */
const PART_SECONDS = 25;
const PARTS = 4;

/** Sends the forgeries in turn, each from a new link address. Returns what stops it and says how many went. */
function flood(address: string, kinds: (() => Buffer)[]): () => number {
  const { host, port } = parseAddress(address);
  const socket = createSocket("udp4");
  const start = performance.now();
  let sent = 0;
  const timer = setInterval((): void => {
    for (; sent < ((performance.now() - start) * FORGED_A_SECOND) / 1000; sent++) {
      const pdu = (kinds[sent % kinds.length] as () => Buffer)();
      socket.send(encodeGsmtap({ device: sent, uplink: true, pdu }), port, host);
    }
  }, 2);
  return (): number => {
    clearInterval(timer);
    socket.close();
    return sent;
  };
}

async function underFlood(node: "cold" | "warm"): Promise<void> {
  const { db, credentials } = await provision(`flood-${node}`, HONEST + 1, ["lease2-aka"]);
  const [overheard = "", ...honest] = readFileSync(credentials, "utf8").trim().split("\n");
  writeFileSync(credentials, `${honest.join("\n")}\n`);
  const kinds = forgeries(systemEnv.random, lease2Device(parseCredentials(overheard))().next().value as Buffer);
  const { serving, address, stop } = await startNetwork(db, ...(node === "warm" ? ["--warm", "fleet"] : []));
  await serving.idle();
  // A request that names the group would warm a cold node before the devices come.
  const lead = node === "cold" ? [kinds["unknown gids"], kinds.recoveries] : Object.values(kinds);
  const stopLead = flood(address, lead as (() => Buffer)[]);
  await sleep(LEAD_MS);
  stopLead();
  const stopFlood = flood(address, Object.values(kinds));
  const flags = ["--protocol", "lease2-aka", "--arrival", "uniform", "--window", WINDOW_SECONDS, "--json"];
  const fleet = muster("fleet", "--serving", address, "--credentials", credentials, ...flags);
  // A fleet that loses devices fails, and still prints its figures.
  const finished = fleet.finish().catch((): void => {});
  const memory: number[] = [];
  while (memory.length < PARTS * PART_SECONDS) memory.push(await sleep(1000).then(() => serving.memory("VmRSS")));
  await finished;
  const forged = stopFlood();
  await stop();
  if (!fleet.stdout) throw new Error(`the fleet failed:\n${fleet.stderr.slice(-2000)}`);
  const [{ authenticated, latencyMs }] = JSON.parse(fleet.stdout);
  const parts = Array.from({ length: PARTS }, (_, at) =>
    median(memory.slice(at * PART_SECONDS).slice(0, PART_SECONDS)),
  );
  figure(`${node} node, ${whole(forged)} forgeries`, `p50 ${whole(latencyMs.p50)} ms, p99 ${whole(latencyMs.p99)} ms`);
  figure("median memory in each quarter", `${parts.map(whole).join(", ")} MB`);
  target("devices lost", HONEST - authenticated, "", { atMost: 0 });
  target("last quarter against the third", (parts[3] as number) / (parts[2] as number), "×", { atMost: 1.1 });
}

export async function benchFlood(): Promise<void> {
  heading(
    `Flood: ${whole(HONEST)} lease2-aka devices in ${WINDOW_SECONDS} s, ${whole(FORGED_A_SECOND)} forgeries a second`,
  );
  for (const node of ["cold", "warm"] as const) await underFlood(node);
}
