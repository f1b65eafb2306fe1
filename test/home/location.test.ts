import assert from "node:assert/strict";
import { test } from "node:test";
import { Command } from "../../src/wire/diameter/dictionary.ts";
import { fleet, imsiOf, POLICY } from "../store/suite.ts";
import { openHome } from "../support/home.ts";
import { connectMme, eventually, result } from "../support/s6a.ts";

const imsi = imsiOf(0);
const clrs = ({ incoming }) =>
  incoming.map(({ command, avps }) => [command, avps.userName, avps.destinationHost, avps.cancellationType]);

async function open(t) {
  const home = await openHome(t, fleet(3));
  return { ...home, a: await connectMme(t, home.address, "a.test"), b: await connectMme(t, home.address, "b.test") };
}

test("a ULA has a default subscription that an MME can use", async (t) => {
  const { a } = await open(t);
  const { ulaFlags, subscriptionData } = await a.ulr(imsi);
  const { apnConfiguration, ...profile } = subscriptionData.apnConfigurationProfile;
  assert.deepEqual([ulaFlags, profile], [1, { contextIdentifier: 1, allApnConfigurationsIncludedIndicator: 0 }]);
  assert.deepEqual(subscriptionData.ambr, { maxRequestedBandwidthUl: 1e8, maxRequestedBandwidthDl: 1e8 });
  const [{ contextIdentifier, serviceSelection, pdnType, epsSubscribedQosProfile: qos }] = apnConfiguration;
  assert.deepEqual([contextIdentifier, serviceSelection, pdnType], [1, "internet", 2]);
  assert.deepEqual([qos.qosClassIdentifier, qos.allocationRetentionPriority.priorityLevel], [9, 8]);
});

test("a subscriber's profile overrides its group's, field by field", async (t) => {
  const { a, store } = await open(t);
  const profile = { apns: [{ name: "meters", qci: 8 }, { name: "ims" }], ambr: { uplink: 1000, downlink: 2000 } };
  await store.createGroup("g", { ...POLICY, profile }, { imsiPrefix: "00101" });
  await store.setProfile(imsi, { ambr: { uplink: 5, downlink: 10e9 }, msisdn: "12345" });
  const [own, inherited] = [(await a.ulr(imsi)).subscriptionData, (await a.ulr(imsiOf(1))).subscriptionData];
  assert.deepEqual(
    own.apnConfigurationProfile.apnConfiguration.map((apn) => apn.serviceSelection),
    ["meters", "ims"],
  );
  assert.deepEqual(own.ambr, {
    maxRequestedBandwidthUl: 5,
    maxRequestedBandwidthDl: 2 ** 32 - 1,
    extendedMaxRequestedBwDl: 10e6,
  });
  assert.deepEqual([own.msisdn.toString("hex"), inherited.ambr.maxRequestedBandwidthDl], ["2143f5", 2000]);
  await assert.rejects(store.setProfile(imsi, { apns: [{ name: "no spaces" }] }), /profile.apns.0.name/);
});

test("a ULA that reports an error still has ULA-Flags and Subscription-Data", async (t) => {
  const { a, store } = await open(t);
  await store.createGroup("g", { ...POLICY, servingNetworks: ["99970"] }, { imsis: [imsi] });
  for (const [who, expected] of [
    [imsi, "3gpp-5004"],
    [imsiOf(9), "3gpp-5001"],
  ]) {
    const answer = await a.ulr(who);
    assert.deepEqual([result(answer), answer.ulaFlags, answer.subscriptionData], [expected, 1, {}]);
  }
  assert.equal(await store.location(imsi), undefined);
});

test("a move cancels the old MME, and a removal the present one", async (t) => {
  const { a, b, store } = await open(t);
  for (const mme of [a, a, b]) await mme.ulr(imsi);
  await b.ulr(imsiOf(1));
  await eventually(async () => a.incoming.length === 1 && (await store.deliveries.backlog()).length === 0);
  await store.removeSubscriber(imsi);
  await eventually(() => b.incoming.length === 1);
  await store.setEnabled(imsiOf(1), false);
  await eventually(() => b.incoming.length === 2);
  assert.deepEqual(clrs(a), [[317, imsi, "a.test", 0]]);
  assert.deepEqual(clrs(b), [
    [317, imsi, "b.test", 2],
    [317, imsiOf(1), "b.test", 2],
  ]);
});

test("a CLR goes back through the relay, and waits until that is connected", async (t) => {
  const { a, b, address } = await open(t);
  await a.ulr(imsi, { originHost: "far.test", routeRecord: ["far.test"] });
  await a.client.close();
  await b.ulr(imsi);
  const again = await connectMme(t, address, "a.test");
  await eventually(() => again.incoming.length > 0);
  assert.deepEqual(clrs(again), [[317, imsi, "far.test", 0]]);
});

test("PUR and NOR count only from the MME that has the subscriber", async (t) => {
  const { a, b, store } = await open(t);
  await a.ulr(imsi);
  const terminalInformation = { imei: "35000000000001" };
  assert.equal(result(await b.ask(Command.notify, imsi, { terminalInformation })), "3gpp-5423");
  assert.equal(result(await a.ask(Command.notify, imsi, { terminalInformation })), 2001);
  assert.equal((await b.ask(Command.purgeUe, imsi)).puaFlags, 0);
  assert.equal((await store.location(imsi)).purged, undefined);
  assert.equal((await a.ask(Command.purgeUe, imsi)).puaFlags, 1);
  const { host, imei, purged } = await store.location(imsi);
  assert.deepEqual([host, imei, purged], ["a.test", terminalInformation.imei, true]);
  assert.equal(result(await a.ask(Command.purgeUe, imsiOf(9))), "3gpp-5001");
});
