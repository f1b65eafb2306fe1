import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { Command } from "../../src/wire/diameter/dictionary.ts";
import { RequestWriter } from "../../src/wire/diameter/s6a.ts";
import { encodePlmn } from "../../src/wire/identity.ts";
import { fleet, imsiOf, POLICY, subscriber } from "../store/suite.ts";
import { ATTACH_AGAIN, BARRED, connectNode, delivered, MOVED } from "../support/deliveries.ts";
import { openHome } from "../support/home.ts";
import { eventually, result } from "../support/s6a.ts";

const imsi = imsiOf(0);
const newKey = subscriber(0, { key: subscriber(99).key });
const apns = (...names) => names.map((name) => ({ name }));

async function open(t, count = 3) {
  const home = await openHome(t, fleet(count));
  const connect = (name, options) => connectNode(t, home.address, name, options);
  async function leave(node) {
    const before = home.server.peers().length;
    await node.client.close();
    await eventually(() => home.server.peers().length < before);
  }
  return { ...home, connect, leave, a: await connect("a.test") };
}

test("a network that is taken out of the policy gets a CLR for each device, and no other network does", async (t) => {
  const { a, store, connect } = await open(t, 700);
  const b = await connect("b.test");
  const policy = { ...POLICY, servingNetworks: ["00101", "99970"] };
  const { gid } = await store.createGroup("g", policy, { imsiPrefix: "00101" });
  const [staying, ...barred] = fleet(700).map((each) => each.imsi);
  await Promise.all([b.ulr(staying, { visitedPlmnId: encodePlmn("99970") }), ...barred.map((each) => a.ulr(each))]);
  await store.setPolicy(gid, { ...policy, servingNetworks: ["99970"] });
  await delivered(store);
  assert.deepEqual(
    a.clrs().sort(),
    barred.map((each) => [each, ...BARRED]),
  );
  assert.deepEqual([b.received, (await store.location(staying)).host], [[], "b.test"]);
});

test("joining a group that bars the network, or losing eps-aka, cancels too", async (t) => {
  const { a, store } = await open(t);
  const { gid } = await store.createGroup("g", POLICY, { imsis: [imsiOf(1)] });
  for (const n of [0, 1, 2]) await a.ulr(imsiOf(n));
  await store.createGroup("abroad", { ...POLICY, servingNetworks: ["99970"] }, { imsis: [imsi] });
  await store.setPolicy(gid, { ...POLICY, protocols: ["lease-aka"] });
  await delivered(store);
  assert.deepEqual(a.clrs().sort(), [
    [imsi, ...BARRED],
    [imsiOf(1), ...BARRED],
  ]);
});

test("a new key cancels, and asks the device to attach again; the same key does nothing", async (t) => {
  const { a, store } = await open(t);
  for (const n of [0, 1]) await a.ulr(imsiOf(n));
  await store.putSubscribers([newKey, subscriber(1)]);
  await delivered(store);
  assert.deepEqual(a.clrs(), [[imsi, ...ATTACH_AGAIN]]);
});

/** What the MME has been told since the last call: each IDR's APNs, and each DSR's flags and contexts. */
async function told(mme, store) {
  await delivered(store);
  const names = ({ apnConfigurationProfile }) =>
    apnConfigurationProfile.apnConfiguration.map((apn) => apn.serviceSelection);
  // The dictionary reads one Context-Identifier, and a DSR may have several.
  const contexts = (bytes) =>
    [...bytes.toString("hex").matchAll(/0000058fc0000010000028af(.{8})/g)].map(([, id]) => Number(id));
  return mme.received
    .splice(0)
    .map(({ command, avps, bytes }) =>
      command === Command.insertSubscriberData
        ? [avps.userName, "IDR", ...names(avps.subscriptionData)]
        : [
            avps.userName,
            command === Command.deleteSubscriberData ? "DSR" : command,
            avps.dsrFlags,
            ...contexts(bytes),
          ],
    );
}

test("a subscriber's new profile is inserted, and what it has lost is deleted", async (t) => {
  const { a, store } = await open(t);
  await a.ulr(imsi);
  await store.setProfile(imsi, { apns: apns("x", "y", "z"), msisdn: "1555", periodicTauSeconds: 3600 });
  assert.deepEqual(await told(a, store), [[imsi, "IDR", "x", "y", "z"]]);
  await store.setProfile(imsi, { apns: apns("z"), msisdn: "1555" });
  assert.deepEqual(await told(a, store), [
    [imsi, "IDR", "z"],
    [imsi, "DSR", 2 ** 3 + 2 ** 14, 2, 3],
  ]);
  await store.setProfile(imsi, undefined);
  assert.deepEqual(await told(a, store), [
    [imsi, "IDR", "internet"],
    [imsi, "DSR", 2 ** 23],
  ]);
  await store.setProfile(imsi, { apns: apns("internet") });
  await store.setProfile(imsiOf(1), { apns: apns("x") });
  assert.deepEqual(await told(a, store), []);
});

test("a group's profile reaches the members that it changes, as they join, stay and leave", async (t) => {
  const { a, store } = await open(t);
  const [own, other] = [imsiOf(1), imsiOf(2)];
  await store.setProfile(own, { apns: apns("own") });
  for (const each of [imsi, own, other]) await a.ulr(each);
  const policy = (...names) => ({ ...POLICY, profile: { apns: apns(...names) } });
  const { gid } = await store.createGroup("g", policy("x"), { imsis: [imsi, own] });
  assert.deepEqual(await told(a, store), [[imsi, "IDR", "x"]]);
  await store.setPolicy(gid, policy("x", "y"));
  assert.deepEqual(await told(a, store), [[imsi, "IDR", "x", "y"]]);
  await store.addMembers(gid, { imsis: [other] });
  assert.deepEqual(await told(a, store), [[other, "IDR", "x", "y"]]);
  const backToDefault = (who) => [
    [who, "IDR", "internet"],
    [who, "DSR", 8, 2],
  ];
  await store.removeMembers(gid, { imsis: [other] });
  assert.deepEqual(await told(a, store), backToDefault(other));
  await store.deleteGroup(gid);
  assert.deepEqual(await told(a, store), backToDefault(imsi));
});

test("an MME that was away gets the last profile alone, and loses what it held before", async (t) => {
  const { a, store, connect, leave } = await open(t);
  await store.setProfile(imsi, { apns: apns("x", "y") });
  await a.ulr(imsi);
  await leave(a);
  for (const name of ["p", "q"]) await store.setProfile(imsi, { apns: apns(name) });
  assert.deepEqual(await told(await connect("a.test"), store), [
    [imsi, "IDR", "q"],
    [imsi, "DSR", 8, 2],
  ]);
});

for (const [sender, endToEnd] of [
  ["a sender that numbers its requests", undefined],
  ["a sender whose End-to-End id is always 0", 0],
]) {
  test(`a ULR that is repeated with the T flag does not move the device back, from ${sender}`, async (t) => {
    const { a, store, connect } = await open(t);
    const b = await connect("b.test");
    const writer = new RequestWriter({ originHost: "a.test", originRealm: "test" }, 0);
    function ulr() {
      const avps = { destinationRealm: a.client.realm, userName: imsi, ratType: 1004, ulrFlags: 34 };
      const bytes = writer.encode(Command.updateLocation, { ...avps, visitedPlmnId: encodePlmn("00101") });
      if (endToEnd !== undefined) bytes.writeUInt32BE(endToEnd, 16);
      return bytes;
    }
    const repeated = (bytes) => Buffer.from(bytes).fill(bytes[4] | 0x10, 4, 5);
    const first = ulr();
    const answer = await a.send(first);
    await b.ulr(imsi);
    await delivered(store);
    assert.deepEqual(await a.send(repeated(first)), answer);
    await delivered(store);
    assert.deepEqual([b.clrs(), (await store.location(imsi)).host], [[], "b.test"]);
    assert.deepEqual(a.clrs(), Array(2).fill([imsi, ...MOVED]));

    // Home never saw the first copy of this one.
    assert.equal(result(await a.send(repeated(ulr()))), 2001);
    await delivered(store);
    assert.deepEqual([b.clrs(), (await store.location(imsi)).host], [[[imsi, ...MOVED]], "a.test"]);
  });
}

test("an SGSN's ULR is refused, and the MME keeps the device", async (t) => {
  const { a, store, connect } = await open(t);
  await a.ulr(imsi);
  const answer = await (await connect("sgsn.test")).ulr(imsi, { ratType: 1000, ulrFlags: 32 });
  assert.equal(result(answer), "3gpp-5421");
  assert.match(answer.errorMessage, /S6d/);
  assert.deepEqual([(await store.location(imsi)).host, await store.deliveries.backlog()], ["a.test", []]);
});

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
