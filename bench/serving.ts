import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { parseCredentials } from "../src/protocols/shared/credentials.ts";
import { encodeGsmtap } from "../src/wire/gsmtap.ts";
import { driveAttaches, leaseDevice, type Script } from "./attaches.ts";
import { figure, heading, median, target, whole } from "./figures.ts";
import { lease2Device } from "./lease2-device.ts";
import { provision, startNetwork } from "./network.ts";
import { Subject } from "./processes.ts";

const DEVICES = 30_000;
const LOAD = { inFlight: 64, seconds: 5 };
const TURNS = 3;

/** The PDUs of one real attach. */
async function record(address: string, device: () => Script): Promise<{ up: Buffer[]; down: Buffer[] }> {
  const [up, down]: [Buffer[], Buffer[]] = [[], []];
  function* recording(): Script {
    const script = device();
    for (let next = script.next(); ; next = script.next(down.at(-1) as Buffer)) {
      up.push(next.value as Buffer);
      if (next.done) return next.value;
      down.push(yield next.value);
    }
  }
  await driveAttaches(address, [recording], { inFlight: 1, seconds: 0 });
  return { up, down };
}

function startBare(up: Buffer[], down: Buffer[]): Subject {
  const framed = (pdu: Buffer | undefined): Buffer => encodeGsmtap({ device: 0, uplink: false, pdu: pdu as Buffer });
  const replies = down.map((pdu, at) => [framed(up[at]).length, framed(pdu).toString("hex")]);
  const program = fileURLToPath(new URL("bare-udp.ts", import.meta.url));
  return new Subject(process.execPath, ["--import", import.meta.resolve("tsx"), program, JSON.stringify(replies)]);
}

export async function benchServing(): Promise<void> {
  heading(`Serving: lease2-aka, ${whole(DEVICES)} devices in turn, ${LOAD.inFlight} at a time`);
  const { db, credentials } = await provision("serving2", DEVICES, ["lease2-aka"]);
  const devices = readFileSync(credentials, "utf8").trim().split("\n").map(parseCredentials).map(lease2Device);
  const { address, serving, stop } = await startNetwork(db);
  await driveAttaches(address, devices, LOAD);
  const before = serving.cpuSeconds();
  const turns: { attaches: number; perSecond: number }[] = [];
  for (let turn = 0; turn < TURNS; turn++) turns.push(await driveAttaches(address, devices, LOAD));
  const perCpuSecond = turns.reduce((sum, { attaches }) => sum + attaches, 0) / (serving.cpuSeconds() - before);
  await stop();
  const rate = median(turns.map(({ perSecond }) => perSecond));
  figure("muster serving", `${whole(rate)} attaches/s, ${whole(perCpuSecond)} per CPU-second`);
}

/** Without X25519, what is left is Muster's own overhead. */
export async function benchOverhead(): Promise<void> {
  heading(`Serving: lease-aka with its confirmation, ${whole(DEVICES)} devices in turn, ${LOAD.inFlight} at a time`);
  const { db, credentials } = await provision("serving", DEVICES, ["lease-aka"]);
  const devices = readFileSync(credentials, "utf8").trim().split("\n").map(parseCredentials).map(leaseDevice);
  const network = await startNetwork(db);
  await driveAttaches(network.address, devices, LOAD);
  const { up, down } = await record(network.address, devices[0] as () => Script);
  function* replay(): Script {
    for (const pdu of up.slice(0, -1)) yield pdu;
    return up.at(-1) as Buffer;
  }
  const bare = startBare(up, down);
  const contenders = [
    { name: "bare Node UDP server", server: bare, address: await bare.listening(), devices: devices.map(() => replay) },
    { name: "muster serving", server: network.serving, address: network.address, devices },
  ].map((contender) => ({ ...contender, rates: [] as number[], attaches: 0, cpu: 0 }));
  for (let turn = 0; turn < TURNS; turn++) {
    for (const each of contenders) {
      const before = each.server.cpuSeconds();
      const { attaches, perSecond } = await driveAttaches(each.address, each.devices, LOAD);
      each.rates.push(perSecond);
      each.attaches += attaches;
      each.cpu += each.server.cpuSeconds() - before;
    }
  }
  await Promise.all([bare.stop(), network.stop()]);
  const [bareRate = 0, rate = 0] = contenders.map(({ name, rates, attaches, cpu }): number => {
    figure(name, `${whole(median(rates))} attaches/s, ${whole(attaches / cpu)} per CPU-second`);
    return median(rates);
  });
  target("muster serving against the bare server", rate / bareRate, "×", { atLeast: 0.4 });
}
