import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { checkProfile } from "../../src/subscription/profile.ts";
import { accessRestrictionData, RADIO_TYPES, radioTypesAllowedBy } from "../../src/subscription/radio.ts";
import { Command } from "../../src/wire/diameter/dictionary.ts";
import { simulateEdge } from "../edge/simulated.ts";
import { imsiOf, POLICY } from "../store/suite.ts";
import { delivered, openWithMme } from "../support/deliveries.ts";
import { result } from "../support/s6a.ts";

const imsi = imsiOf(0);
const NON_IP = { supportedFeatures: [{ vendorId: 10415, featureListId: 2, featureList: 1 << 21 }] };
const nidd = { name: "nidd", pdnType: "non-ip" };
const apnsIn = (avps) => avps.subscriptionData.apnConfigurationProfile;

test("a non-IP APN goes only to an MME that offers it, in the ULA and in an IDR", async (t) => {
  const { a, store } = await openWithMme(t);
  await store.setProfile(imsi, { apns: [nidd, { name: "ip" }] });
  const plain = await a.ulr(imsi);
  assert.equal(plain.supportedFeatures, undefined);
  assert.deepEqual([apnsIn(plain).contextIdentifier, apnsIn(plain).apnConfiguration.length], [2, 1]);

  const offered = await a.ulr(imsi, NON_IP);
  assert.ok(offered.supportedFeatures[0].featureList & (1 << 21));
  const { contextIdentifier, additionalContextId, apnConfiguration } = apnsIn(offered);
  assert.deepEqual([contextIdentifier, additionalContextId], [1, 2]);
  assert.deepEqual([apnConfiguration[0].pdnType, apnConfiguration[0].nonIpPdnTypeIndicator], [0, 1]);

  await store.setProfile(imsi, { apns: [nidd] });
  await delivered(store);
  assert.equal(apnsIn(a.of(Command.insertSubscriberData)[0]).apnConfiguration[0].nonIpPdnTypeIndicator, 1);
  assert.equal(result(await a.ulr(imsi)), "3gpp-5420");
});

test("a device whose MME can serve none of its new APNs is cancelled", async (t) => {
  const { a, store } = await openWithMme(t);
  await a.ulr(imsi);
  await store.setProfile(imsi, { apns: [nidd] });
  await delivered(store);
  assert.deepEqual(a.clrs(), [[imsi, 2, 1]]);
});

test("a radio type that is not allowed is refused and moves nobody, and lifting the bar reaches the MME", async (t) => {
  const { a, store } = await openWithMme(t);
  await store.setProfile(imsi, { radioTypes: ["nb-iot"] });
  assert.equal(result(await a.ulr(imsi)), "3gpp-5421");
  assert.equal(await store.location(imsi), undefined);
  assert.equal((await a.ulr(imsi, { ratType: 1005 })).subscriptionData.accessRestrictionData, 0b101_0001_0011);
  await store.setProfile(imsi, undefined);
  await delivered(store);
  assert.equal(a.of(Command.insertSubscriberData)[0].subscriptionData.accessRestrictionData, 0);
});

test("the edge applies radio types and features without home", async (t) => {
  const world = await simulateEdge(t, 1, { policy: { profile: { radioTypes: ["nb-iot"], apns: [nidd] } } });
  const { mme, imsis } = world;
  await mme.air(imsis[0]);
  world.link = "down";
  assert.equal(result(await mme.ulr(imsis[0], NON_IP)), "3gpp-5421");
  assert.equal(result(await mme.ulr(imsis[0], { ratType: 1005 })), "3gpp-5420");
  assert.equal(world.edge.unreported, 0);
  assert.equal(result(await mme.ulr(imsis[0], { ratType: 1005, ...NON_IP })), 2001);
});

test("any choice of radio types comes back from its Access-Restriction-Data", () => {
  const property = fc.property(fc.subarray([...RADIO_TYPES]), (types) => {
    assert.deepEqual(radioTypesAllowedBy(accessRestrictionData(types)) ?? RADIO_TYPES, types);
  });
  fc.assert(property, { seed: 1 });
});

test("a profile that is forbidden, or contradicts itself, is refused with the cause", () => {
  const apn = (fields) => ({ apns: [{ name: "a", ...fields }] });
  for (const [profile, cause] of [
    [apn({ name: "*" }), /cannot be the wildcard/],
    [apn({ name: "lab_ipv4" }), /letters, digits, hyphens and dots.*"_"/],
    [{ apns: [{ name: "a" }, { name: "A" }] }, /two APNs have the name A/],
    [apn({ qci: 1 }), /guaranteed bit rate/],
    [apn({ pdnType: "ipv6", address: "10.0.0.1" }), /cannot have an IPv4 address/],
    [apn({ pdnType: "non-ip", ipv6Address: "::1" }), /cannot have an IPv6 address/],
    [apn({ address: "::1", ipv6Address: "::2" }), /both IPv6/],
    [{ activeTimeSeconds: 60, periodicTauSeconds: 60 }, /never sleeps/],
    [{ edrx: { "nb-iot": 5.12 } }, /20.48, 40.96/],
    [{ edrx: { lte: 5.12 }, radioTypes: ["nb-iot"] }, /does not allow lte/],
    [{ slices: [{ sst: 1 }, { sst: 1, sd: "FFFFFF" }] }, /two slices/],
    [{ ...apn({}), slices: [{ sst: 1, apns: ["b"] }] }, /b is not among/],
  ]) {
    assert.throws(() => checkProfile(profile), { code: "invalid-argument", message: cause });
  }
});

test("a group cannot give its members one address or MSISDN", async (t) => {
  const { store } = await openWithMme(t);
  const profile = { apns: [{ name: "meters", address: "10.45.0.7" }], msisdn: "15550100" };
  await assert.rejects(store.createGroup("g", { ...POLICY, profile }), /same MSISDN.*same static address/);
  const { gid } = await store.createGroup("g", POLICY);
  await assert.rejects(store.setPolicy(gid, { ...POLICY, profile }), /same MSISDN/);
});
