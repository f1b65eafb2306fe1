import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { type Credentials, parseCredentials } from "../src/protocols/shared/credentials.ts";
import { encodeGsmtap } from "../src/wire/gsmtap.ts";
import { driveAttaches, leaseDevice, type Script } from "./attaches.ts";
import type { Work } from "./bare-work.ts";
import { figure, heading, median, target, whole } from "./figures.ts";
import { lease2Device } from "./lease2-device.ts";
import { provision, startNetwork } from "./network.ts";
import { cpuSecondsOf, Subject } from "./processes.ts";

const DEVICES = 30_000;
const LOAD = { inFlight: 64, seconds: 5 };
const TURNS = 3;

/** The PDUs of one real attach. */
async function record(address: string, device: () => Script): Promise<{ up: Buffer[]; down: Buffer[] }> {
  const [up, down]: [Buffer[], Buffer[]] = [[], []];
  function* recording(): Script {
    const script = device();
    for (let next = script.next(); ; next = script.next(down.at(-1) as Buffer)) {
      if (next.value) up.push(next.value);
      if (next.done) return next.value;
      down.push(yield next.value);
    }
  }
  await driveAttaches(address, [recording], { inFlight: 1, seconds: 0 });
  return { up, down };
}

function startBare(up: Buffer[], down: Buffer[], work: Work): Subject {
  const framed = (pdu: Buffer | undefined): Buffer => encodeGsmtap({ device: 0, uplink: false, pdu: pdu as Buffer });
  const replies = down.map((pdu, at) => [framed(up[at]).length, framed(pdu).toString("hex")]);
  const program = fileURLToPath(new URL("bare-udp.ts", import.meta.url));
  const args = [JSON.stringify(replies), `${framed(up[0]).length}`, work];
  return new Subject(process.execPath, ["--import", import.meta.resolve("tsx"), program, ...args]);
}

interface Contest {
  protocol: string;
  deviceOf(credentials: Credentials): () => Script;
  /** The work of each bare server. The target is against the first. */
  bare: Work[];
  atLeast: number;
}

/** `muster serving` and the bare servers take turns. */
async function contest({ protocol, deviceOf, bare, atLeast }: Contest): Promise<void> {
  const { db, credentials } = await provision(`serving-${protocol}`, DEVICES, [protocol]);
  const devices = readFileSync(credentials, "utf8").trim().split("\n").map(parseCredentials).map(deviceOf);
  const network = await startNetwork(db);
  await driveAttaches(network.address, devices, LOAD);
  const { up, down } = await record(network.address, devices[0] as () => Script);
  function* replay(): Script {
    for (let at = 0; at < down.length; at++) yield up[at] as Buffer;
    return up[down.length];
  }
  const yardsticks = [];
  for (const work of bare) {
    const server = startBare(up, down, work);
    const yardstick = { server, address: await server.listening(), devices: devices.map(() => replay) };
    await driveAttaches(yardstick.address, yardstick.devices, { ...LOAD, seconds: 1 });
    yardsticks.push({ name: `bare UDP server${work === "nothing" ? "" : `, with ${work}`}`, ...yardstick });
  }
  const contenders = [
    { name: "muster serving", server: network.serving, address: network.address, devices },
    ...yardsticks,
  ].map((contender) => ({ ...contender, rates: [] as number[], attaches: 0, cpu: 0, loadCpu: 0 }));
  for (let turn = 0; turn < TURNS; turn++) {
    for (const each of contenders) {
      const [before, loadBefore] = [each.server.cpuSeconds(), cpuSecondsOf(process.pid)];
      const { attaches, perSecond } = await driveAttaches(each.address, each.devices, LOAD);
      each.rates.push(perSecond);
      each.attaches += attaches;
      each.cpu += each.server.cpuSeconds() - before;
      each.loadCpu += cpuSecondsOf(process.pid) - loadBefore;
    }
  }
  await Promise.all([...yardsticks.map(({ server }) => server.stop()), network.stop()]);
  const [rate = 0, bareRate = 0] = contenders.map(({ name, rates, attaches, cpu, loadCpu }): number => {
    const perCpu = `${whole(attaches / cpu)} per CPU-second, and ${whole(attaches / loadCpu)} of the load`;
    figure(name, `${whole(median(rates))} attaches/s, ${perCpu}`);
    return median(rates);
  });
  target("muster serving against the bare server", rate / bareRate, "×", { atLeast });
}

export async function benchServing(): Promise<void> {
  heading(`Serving: lease2-aka, ${whole(DEVICES)} devices in turn, ${LOAD.inFlight} at a time`);
  await contest({ protocol: "lease2-aka", deviceOf: lease2Device, bare: ["X25519"], atLeast: 0.6 });
}

/** Without X25519, what is left is Muster's own overhead. */
export async function benchOverhead(): Promise<void> {
  heading(`Serving: lease-aka with its confirmation, ${whole(DEVICES)} devices in turn, ${LOAD.inFlight} at a time`);
  await contest({
    protocol: "lease-aka",
    deviceOf: leaseDevice,
    bare: ["nothing", "lease-aka's ciphers"],
    atLeast: 0.55,
  });
}
