import { writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { parseAddress } from "../src/core/address.ts";
import { answerTo } from "../src/wire/diameter/answer.ts";
import { connectDiameter } from "../src/wire/diameter/client.ts";
import { decodeMessage } from "../src/wire/diameter/codec.ts";
import { Command } from "../src/wire/diameter/dictionary.ts";
import { RequestWriter } from "../src/wire/diameter/s6a.ts";
import { encodePlmn } from "../src/wire/identity.ts";
import { figure, heading, target, whole } from "./figures.ts";
import { drive, imsiAt } from "./load.ts";
import { muster, scratch } from "./processes.ts";
import { connectS6a } from "./s6a-link.ts";

const DEVICES = Number(process.env.BENCH_DEVICES ?? 100_000);
/** Devices of the network that stays. */
const STAYING = 1000;
const REMOVALS = 10;
const BARRED_PLMN = "99970";
const VECTORS_A_SECOND = 1000;
const GIVE_UP_MS = 300_000;
const TOKEN = "the-benchmark's-token";

interface Mme {
  /** When each IMSI's first CLR came. */
  cancelled: Map<string, number>;
  attach(from: number, to: number): Promise<void>;
  close(): Promise<void>;
}

async function connectMme(address: string, plmn: string): Promise<Mme> {
  const identity = { originHost: `mme${plmn}.example.org`, originRealm: "example.org" };
  const cancelled = new Map<string, number>();
  function onRequest(bytes: Buffer): Buffer {
    const request = decodeMessage(bytes);
    const imsi = request.avps.userName as string;
    if (request.command === Command.cancelLocation && !cancelled.has(imsi)) cancelled.set(imsi, performance.now());
    return answerTo(request, identity, {});
  }
  const client = connectDiameter({ address: parseAddress(address), identity, onRequest });
  await client.ready(10_000);
  const writer = new RequestWriter(identity, Date.now());
  const avps = { destinationRealm: client.realm, visitedPlmnId: encodePlmn(plmn), ratType: 1004, ulrFlags: 0x22 };
  async function attach(from: number, to: number): Promise<void> {
    async function inTurn(): Promise<void> {
      while (from < to) {
        const request = writer.encode(Command.updateLocation, { ...avps, userName: imsiAt(from++) });
        await new Promise((resolve, reject) =>
          client.request(request, (error) => (error ? reject(error) : resolve(0))),
        );
      }
    }
    await Promise.all(Array.from({ length: 256 }, inTurn));
  }
  return { cancelled, attach, close: () => client.close() };
}

export async function benchBarring(): Promise<void> {
  heading(
    `Barring: a network with ${whole(DEVICES)} attached devices, beside ${whole(VECTORS_A_SECOND)} AIRs a second`,
  );
  const [db, tokenFile] = [scratch("barring.db"), scratch("barring.token")];
  const subscribers = STAYING + DEVICES;
  await muster("subscribers", "generate", "--db", db, "--count", REMOVALS * 2 + subscribers).finish();
  await muster("groups", "create", "fleet", "--db", db, "--imsi-prefix", "00101").finish();
  writeFileSync(tokenFile, TOKEN);
  const home = muster(
    "home",
    "--db",
    db,
    "--listen",
    "127.0.0.1:0",
    "--http",
    "127.0.0.1:0",
    "--api-token-file",
    tokenFile,
  );
  const address = await home.listening();
  async function api(method: string, path: string, body?: object): Promise<void> {
    const headers = { authorization: `Bearer ${TOKEN}`, "content-type": "application/json" };
    const url = `http://${/"http":"(.*?)"/.exec(home.stderr)?.[1]}/v1${path}`;
    const response = await fetch(url, { method, headers, body: body && JSON.stringify(body) });
    if (!response.ok) throw new Error(`${method} ${path}: ${await response.text()}`);
  }
  const [staying, barred] = [await connectMme(address, "00101"), await connectMme(address, BARRED_PLMN)];
  await staying.attach(0, STAYING);
  await barred.attach(STAYING, subscribers);
  await staying.attach(subscribers, subscribers + REMOVALS * 2);

  let next = subscribers;
  async function slowestRemoval(): Promise<number> {
    let slowest = 0;
    for (let count = 0; count < REMOVALS; count++) {
      const [imsi, start] = [imsiAt(next++), performance.now()];
      await api("DELETE", `/subscribers/${imsi}`);
      while (!staying.cancelled.has(imsi) && performance.now() < start + GIVE_UP_MS / REMOVALS) await sleep(5);
      slowest = Math.max(slowest, (staying.cancelled.get(imsi) ?? Number.POSITIVE_INFINITY) - start);
    }
    return slowest;
  }
  const link = await connectS6a(address);
  const load = { subscribers, perSecond: VECTORS_A_SECOND };
  await drive(link, { ...load, seconds: 2 });
  const before = await drive(link, { ...load, seconds: 3 });
  const quietRemovalMs = await slowestRemoval();

  const start = performance.now();
  const until = (): boolean => barred.cancelled.size === DEVICES;
  const [{ p99Ms }, busyRemovalMs] = await Promise.all([
    drive(link, { ...load, seconds: GIVE_UP_MS / 1000, until }),
    api("PATCH", "/groups/fleet/policy", { servingNetworks: ["00101"] }).then(slowestRemoval),
  ]);
  const seconds = ([...barred.cancelled.values()].at(-1) ?? start) / 1000 - start / 1000;
  figure("every CLR delivered in", `${seconds.toFixed(1)} s, ${whole(barred.cancelled.size / seconds)} a second`);
  figure("p99 of a vector beforehand", `${before.p99Ms.toFixed(1)} ms`);
  figure("peak memory of home", `${whole(home.memory("VmHWM"))} MB`);
  target("devices without a CLR", DEVICES - barred.cancelled.size, "", { atMost: 0 });
  target("CLRs for the network that stays", staying.cancelled.size - REMOVALS * 2, "", { atMost: 0 });
  target("p99 of a vector meanwhile", p99Ms, " ms", { atMost: 50 });
  target(`a removal to its CLR, slowest of ${REMOVALS}`, quietRemovalMs, " ms", { atMost: 1000 });
  target("the same, during the barring", busyRemovalMs, " ms", { atMost: 1000 });
  link.socket.destroy();
  await Promise.all([staying.close(), barred.close()]);
  await home.stop();
}
