import { fileURLToPath } from "node:url";
import type { SubscriberKey } from "../src/crypto/algorithm.ts";
import { SuciKey } from "../src/crypto/suci.ts";
import type { HomeSecret } from "../src/store/home-keys.ts";
import { withStore } from "../src/store/open.ts";
import { figure, heading, target, whole } from "./figures.ts";
import { IN_FLIGHT } from "./load.ts";
import { muster, Subject, scratch } from "./processes.ts";
import { AusfLoad, type Population } from "./sbi-load.ts";

const BARE = fileURLToPath(new URL("bare-http2.ts", import.meta.url));
const SUBSCRIBERS = 10_000;
const WARM_UP_SECONDS = 4;
const SECONDS = 3;
const TURNS = 4;

export async function benchSbi(): Promise<void> {
  heading(`5G: whole authentications, ${IN_FLIGHT} in flight, ${whole(SUBSCRIBERS)} subscribers at random, SQLite`);
  const db = scratch("sbi.db");
  await muster("subscribers", "generate", "--db", db, "--count", SUBSCRIBERS).finish();
  const keys: SubscriberKey[] = [];
  const { id, profile, secret } = await withStore({ db, keyFile: scratch("master.key") }, async (store) => {
    for await (const { key } of store.subscribers()) keys.push(key);
    return (await store.homeKeys())[0] as HomeSecret;
  });
  const homeKey = { id, profile, publicKey: new SuciKey(profile, secret).publicKey };
  const home = muster("home", "--db", db, "--listen", "127.0.0.1:0", "--sbi", "127.0.0.1:0");
  const bare = new Subject(process.execPath, ["--import", import.meta.resolve("tsx"), BARE]);
  const [bareAddress] = await Promise.all([bare.listening(), home.listening()]);
  const homeAddress = /"sbi":"([^"]+)"/.exec(home.stderr)?.[1] as string;

  function contender(name: string, server: Subject, address: string, homeKey?: Population["homeKey"]) {
    const keyOf = (index: number): SubscriberKey => keys[index] as SubscriberKey;
    const load = new AusfLoad(`http://${address}`, { plmn: "00101", subscribers: SUBSCRIBERS, keyOf, homeKey });
    return { name, server, load, runs: 0, cpu: 0 };
  }
  const concealed = contender("muster home, profile A", home, homeAddress, homeKey);
  const clear = contender("muster home, null scheme", home, homeAddress);
  const yardstick = contender("a bare HTTP/2 server", bare, bareAddress);
  const all = [yardstick, clear, concealed];
  for (const { load } of all) await load.run(WARM_UP_SECONDS, IN_FLIGHT);
  // They take turns, so that a slow spell of the machine falls on all of them.
  for (const each of Array.from({ length: TURNS }, () => all).flat()) {
    const before = each.server.cpuSeconds();
    each.runs += await each.load.run(SECONDS, IN_FLIGHT);
    await each.server.idle();
    each.cpu += each.server.cpuSeconds() - before;
  }
  for (const { name, runs, cpu, load } of all) {
    figure(name, `${whole(runs / SECONDS / TURNS)} a second, ${whole(runs / cpu)} per CPU-second`);
    load.close();
  }
  await Promise.all([home.stop(), bare.stop()]);
  for (const { name, runs, cpu } of [clear, concealed])
    target(`${name}, against bare`, (100 * runs * yardstick.cpu) / cpu / yardstick.runs, "%", { atLeast: 40 });
}
