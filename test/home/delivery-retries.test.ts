import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { fleet, imsiOf, subscriber } from "../store/suite.ts";
import { ATTACH_AGAIN, BARRED, connectNode, delivered, MOVED, openWithMme as open } from "../support/deliveries.ts";
import { openHome } from "../support/home.ts";
import { eventually } from "../support/s6a.ts";

const imsi = imsiOf(0);
const newKey = subscriber(0, { key: subscriber(99).key });

test("a CLR that gets 3002 is tried again within 10 s, until it is acknowledged", async (t) => {
  const { store, connect, log } = await open(t);
  const times = [];
  const reply = () => (times.push(performance.now()) < 3 ? { resultCode: 3002, originHost: "relay.test" } : {});
  const relay = await connect("relay.test", { reply });
  await relay.ulr(imsi, { originHost: "far.test" });
  await store.setEnabled(imsi, false);
  await eventually(async () => /relay.test answered 3002/.test((await store.deliveries.backlog())[0].trouble));
  await delivered(store);
  assert.deepEqual(relay.clrs(), Array(3).fill([imsi, ...BARRED]));
  assert.ok(times[2] - times[0] < 10_000);
  assert.equal(log.lines.filter(({ message }) => /delivery failed/.test(message)).length, 1);
});

test("an MME that does not know the user, or IDR, is not asked for ever; one that refuses a CLR is", async (t) => {
  const { store, server, connect } = await open(t);
  const replies = {
    [imsiOf(0)]: { experimentalResult: { vendorId: 10415, experimentalResultCode: 5001 } },
    [imsiOf(1)]: { resultCode: 3001 },
    [imsiOf(2)]: { resultCode: 5012 },
  };
  const b = await connect("b.test", { reply: ({ userName }) => replies[userName] });
  for (const n of [0, 1, 2]) await b.ulr(imsiOf(n));
  await store.setProfile(imsiOf(1), { msisdn: "1" });
  for (const n of [0, 2]) await store.setEnabled(imsiOf(n), false);
  await eventually(async () => (await store.deliveries.about([imsiOf(2)]))[0].tries > 1);
  assert.deepEqual(await store.deliveries.about([imsiOf(0), imsiOf(1)]), []);
  assert.deepEqual(server.stats().unsupported, { profile: 1 });
});

test("one CLR that is never answered does not have the others sent again", async (t) => {
  const { a, store, connect, leave } = await open(t);
  for (const n of [0, 1, 2]) await a.ulr(imsiOf(n));
  await leave(a);
  for (const n of [0, 1, 2]) await store.setEnabled(imsiOf(n), false);
  const again = await connect("a.test", { reply: ({ userName }) => (userName === imsi ? new Promise(() => {}) : {}) });
  await eventually(async () => (await store.deliveries.backlog())[0].count === 1);
  assert.equal(again.clrs().length, 3);
});

test("a CLR takes another relay when the first is gone or cannot deliver, but not one of another network", async (t) => {
  const rule = (originHost, network) => ({
    originHost,
    servingNetworks: [network],
    services: ["location"],
    relay: true,
  });
  const peers = [rule("r1.test", "00101"), rule("r2.test", "00101"), rule("foreign.test", "99970")];
  const { store, address } = await openHome(t, fleet(2), { peers });
  const connect = (name, reply) => connectNode(t, address, name, { relay: true, reply });
  const r1 = await connect("r1.test", () => ({ resultCode: 3002, originHost: "r1.test" }));
  const [foreign, r2] = [await connect("foreign.test"), await connect("r2.test")];
  for (const n of [0, 1]) await r1.ulr(imsiOf(n), { originHost: "far.test" });
  await store.setEnabled(imsi, false);
  await delivered(store);
  await r1.client.close();
  await store.setEnabled(imsiOf(1), false);
  await delivered(store);
  assert.deepEqual([r1.clrs().length, r2.clrs().map(([who]) => who), foreign.clrs()], [1, [imsi, imsiOf(1)], []]);
});

/** An MME whose requests reach home, and which home cannot reach until `mend` is called. */
async function oneWay(connect) {
  let broken = true;
  const mme = await connect("b.test", { reply: () => (broken ? { resultCode: 3002 } : {}) });
  async function mend(store) {
    await sleep(20);
    broken = false;
    mme.received.length = 0;
    await delivered(store);
    return mme.clrs();
  }
  return { ...mme, mend };
}

test("a cancellation is overtaken when the device is enabled and registers again, or moves back", async (t) => {
  const { a, store, connect } = await open(t);
  const b = await oneWay(connect);
  for (const n of [0, 1]) await b.ulr(imsiOf(n));
  await store.setEnabled(imsi, false);
  await a.ulr(imsiOf(1));
  await eventually(() => new Set(b.clrs().map(([who]) => who)).size === 2);
  await store.setEnabled(imsi, true);
  for (const n of [0, 1]) await b.ulr(imsiOf(n));
  assert.deepEqual([await b.mend(store), a.clrs()], [[], [[imsiOf(1), ...MOVED]]]);
});

test("a ULR does not overtake a new key's cancellation, since it may rest on the old key", async (t) => {
  const { store, connect } = await open(t);
  const b = await oneWay(connect);
  await b.ulr(imsi);
  await store.putSubscribers([newKey]);
  await b.air(imsi);
  await b.ulr(imsi);
  assert.deepEqual(await b.mend(store), [[imsi, ...ATTACH_AGAIN]]);
});

test("a subscriber that is let in again while its cancellation waits is asked to attach again", async (t) => {
  const { a, store, connect, leave } = await open(t);
  for (const n of [0, 1]) await a.ulr(imsiOf(n));
  await leave(a);
  for (const enabled of [false, true]) await store.setEnabled(imsi, enabled);
  await store.removeSubscriber(imsiOf(1));
  await store.putSubscribers([subscriber(1)]);
  const again = await connect("a.test");
  await delivered(store);
  assert.deepEqual(again.clrs().sort(), [
    [imsi, ...ATTACH_AGAIN],
    [imsiOf(1), ...ATTACH_AGAIN],
  ]);
});
