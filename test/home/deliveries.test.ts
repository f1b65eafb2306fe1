import assert from "node:assert/strict";
import { test } from "node:test";
import { Command } from "../../src/wire/diameter/dictionary.ts";
import { RequestWriter } from "../../src/wire/diameter/s6a.ts";
import { encodePlmn } from "../../src/wire/identity.ts";
import { fleet, imsiOf, POLICY, subscriber } from "../store/suite.ts";
import { ATTACH_AGAIN, BARRED, delivered, MOVED, openWithMme as open } from "../support/deliveries.ts";
import { result } from "../support/s6a.ts";

const imsi = imsiOf(0);
const newKey = subscriber(0, { key: subscriber(99).key });
const apns = (...names) => names.map((name) => ({ name }));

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

test("a device that was between AIR and ULR when its key changed is cancelled, and then gets in", async (t) => {
  const { a, store } = await open(t);
  await a.air(imsi);
  await store.putSubscribers([newKey]);
  await a.ulr(imsi);
  await delivered(store);
  assert.deepEqual([a.clrs(), await store.location(imsi)], [[[imsi, ...ATTACH_AGAIN]], undefined]);
  await a.air(imsi);
  await a.ulr(imsi);
  await delivered(store);
  assert.deepEqual([a.clrs().length, (await store.location(imsi)).host], [1, "a.test"]);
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
