import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { listenHome } from "../../src/home/server.ts";
import { openStore } from "../../src/store/open.ts";
import { fleet } from "../store/suite.ts";
import { muster, startMuster, tempFolder } from "../support/cli.ts";
import { coreFunction, FULL_PROFILE, PLMN } from "../support/core-5g.ts";
import { connectNode, delivered, MOVED } from "../support/deliveries.ts";
import { LOOPBACK, openHome } from "../support/home.ts";
import { eventually, result } from "../support/s6a.ts";
import { sbiClient } from "../support/sbi.ts";

const [subscriber] = fleet(1);
const { imsi } = subscriber;
const problemOf = ({ status, body }) => `${status} ${body?.cause}`;
const SM_POLICIES = "/npcf-smpolicycontrol/v1/sm-policies";

async function open(t, options) {
  const home = await openHome(t, [subscriber], { sbi: LOOPBACK, ...options });
  const another = (more) => coreFunction(t, home.server.sbi.address, more);
  return { ...home, another, amf: await another(), smf: await another() };
}

test("a subscriber without a profile has one slice, with the default APN", async (t) => {
  const { amf } = await open(t);
  assert.deepEqual((await amf.read(imsi, "", { "dataset-names": "AM,SMF_SEL,UEC_SMF,SMS_SUB" })).body, {
    amData: {
      subscribedUeAmbr: { uplink: "100 Mbps", downlink: "100 Mbps" },
      nssai: { defaultSingleNssais: [{ sst: 1 }] },
    },
    smfSelData: { subscribedSnssaiInfos: { 1: { dnnInfos: [{ dnn: "internet", defaultDnnIndicator: true }] } } },
    uecSmfData: {},
  });
  assert.equal(problemOf(await amf.read(imsi, "")), "400 MANDATORY_QUERY_PARAM_MISSING");
  assert.equal(problemOf(await amf.read(imsi, "am-data", { "plmn-id": "{" })), "400 INVALID_QUERY_PARAM");
  assert.equal(problemOf(await amf.read("001019999999999", "am-data")), "404 USER_NOT_FOUND");
});

test("a profile's slices, radios, power saving, addresses and QoS are served", async (t) => {
  const { amf, smf, store } = await open(t);
  await store.setProfile(imsi, FULL_PROFILE);
  const meters = { sst: 3, sd: "0000a1" };
  assert.deepEqual((await amf.read(imsi, "am-data")).body, {
    gpsis: ["msisdn-15550100"],
    subscribedUeAmbr: { uplink: "256 Kbps", downlink: "1500 Kbps" },
    nssai: { defaultSingleNssais: [{ sst: 1 }], singleNssais: [meters] },
    ratRestrictions: ["EUTRA", "LTE-M"],
    ...{ subsRegTimer: 86400, activeTime: 20, micoAllowed: true, "3gppChargingCharacteristics": "0800" },
    edrxParametersList: [{ ratType: "NBIOT", edrxValue: "1001" }],
  });
  assert.equal(problemOf(await amf.register(imsi, { ratType: "EUTRA" })), "403 RAT_NOT_ALLOWED");
  assert.equal((await amf.register(imsi, { ratType: "NR_REDCAP" })).status, 201);

  const smData = (slice, dnn) => smf.read(imsi, "sm-data", { "single-nssai": slice, dnn });
  const [first, ...rest] = (await smData({ sst: 1, sd: "FFFFFF" }, "Internet")).body;
  assert.deepEqual(rest, []);
  assert.deepEqual(first.dnnConfigurations.Internet.staticIpAddress, [
    { ipv4Addr: "10.45.0.7" },
    { ipv6Addr: "2001:db8::7" },
  ]);
  assert.deepEqual(Object.keys((await smData(meters, "any")).body[0].dnnConfigurations), ["any"]);
  assert.equal(problemOf(await smData({ sst: 1 }, "meters")), "404 DATA_NOT_FOUND");
  assert.equal(problemOf(await smf.session(imsi, 1, { dnn: "meters" })), "403 DNN_NOT_ALLOWED");

  const ask = (sliceInfo) => smf.call("POST", SM_POLICIES, { supi: `imsi-${imsi}`, dnn: "meters", sliceInfo });
  const policy = await ask(meters);
  assert.deepEqual(policy.body.sessRules[1], {
    sessRuleId: "1",
    authSessAmbr: { uplink: "999 bps", downlink: "2 Gbps" },
    authDefQos: { "5qi": 7, arp: { priorityLevel: 3, preemptCap: "MAY_PREEMPT", preemptVuln: "NOT_PREEMPTABLE" } },
  });
  assert.deepEqual((await smf.call("POST", `${policy.headers.location}/update`, {})).body, policy.body);
  assert.equal(problemOf(await ask({ sst: 1 })), "403 POLICY_CONTEXT_DENIED");
});

test("registrations are read back, replaced, purged and bounded", async (t) => {
  const { amf, smf } = await open(t);
  const read = (what) => amf.call("GET", `${amf.registrations(imsi)}/${what}`);
  assert.equal(problemOf(await smf.session(imsi, 1)), "403 CONTEXT_NOT_FOUND");
  const made = await amf.register(imsi);
  assert.deepEqual([made.status, (await amf.register(imsi)).status], [201, 200]);
  assert.deepEqual((await read("amf-3gpp-access")).body, made.body);

  for (let id = 1; id <= 15; id++) assert.equal((await smf.session(imsi, id)).status, 201);
  assert.equal((await smf.session(imsi, 15)).status, 200);
  assert.equal(problemOf(await smf.session(imsi, 16)), "403 INSUFFICIENT_RESOURCES");
  await smf.call("DELETE", `${smf.registrations(imsi)}/smf-registrations/3`);
  assert.equal((await read("smf-registrations")).body.smfRegistrationList.length, 14);
  assert.equal(problemOf(await read("smf-registrations/3")), "404 CONTEXT_NOT_FOUND");
  assert.equal((await amf.read(imsi, "ue-context-in-smf-data")).body.pduSessions[4].smfInstanceId, smf.id);

  const subscribe = (n) => smf.subscribe(imsi, "sm-data", { dnn: `dnn${n}` });
  for (let n = 0; n < 32; n++) await subscribe(n);
  const again = await subscribe(0);
  assert.equal(again.status, 201);
  assert.equal(problemOf(await subscribe(32)), "403 INSUFFICIENT_RESOURCES");
  await smf.call("DELETE", again.headers.location);
  assert.equal((await subscribe(32)).status, 201);
  assert.equal(problemOf(await smf.subscribe(imsi, "sms-data")), "501 UNSUPPORTED_RESOURCE_URI");

  assert.equal((await amf.purge(imsi)).status, 204);
  assert.equal(problemOf(await read("amf-3gpp-access")), "404 CONTEXT_NOT_FOUND");
});

test("a move between AMFs, to 4G and back cancels the node that was left, and no other", async (t) => {
  const { amf, another, store, address } = await open(t);
  const [second, mme] = [await another({ amfId: "020041" }), await connectNode(t, address, "mme.test")];
  await amf.register(imsi);
  await amf.register(imsi, { amfInstanceId: second.id });
  await second.register(imsi, { initialRegistrationInd: false });
  await delivered(store);
  assert.equal((await amf.purge(imsi)).status, 204);
  assert.equal(result(await mme.ulr(imsi)), 2001);
  await delivered(store);
  assert.equal((await store.location(imsi)).core, undefined);
  await amf.register(imsi);
  await delivered(store);
  assert.deepEqual(amf.received, [
    {
      path: `/${imsi}/dereg`,
      body: { deregReason: "UE_REGISTRATION_AREA_CHANGE", accessType: "3GPP_ACCESS" },
      from: undefined,
    },
  ]);
  assert.deepEqual([second.reasons(), mme.clrs()], [["5GS_TO_EPS_MOBILITY"], [[imsi, ...MOVED]]]);
  assert.equal(result(await mme.ulr(imsi, { originHost: amf.origin })) === 2001, false);
});

test("disabling, a new key, a barred network and removal reach the AMF and the SMF", async (t) => {
  const { amf, smf, store } = await open(t);
  async function after(change) {
    assert.equal((await amf.register(imsi)).status, 201);
    await smf.session(imsi, 5, { deregCallbackUri: `${smf.origin}/5` });
    const { headers } = await amf.subscribe(imsi, "am-data");
    await change();
    await delivered(store);
    // This is how a stock AMF clears up, and it goes no further after an error.
    assert.deepEqual([(await amf.call("DELETE", headers.location)).status, (await amf.purge(imsi)).status], [204, 204]);
    assert.deepEqual(
      smf.received.splice(0).map(({ body }) => body),
      [{ deregReason: amf.reasons()[0], pduSessionId: 5 }],
    );
    return amf.received
      .splice(0)
      .map(({ body }) => body.deregReason)
      .join();
  }
  assert.equal(await after(() => store.setEnabled(imsi, false)), "SUBSCRIPTION_WITHDRAWN");
  assert.equal(problemOf(await amf.register(imsi)), "404 USER_NOT_FOUND");
  await store.setEnabled(imsi, true);

  const { gid, policy } = await store.createGroup(
    "meters",
    { protocols: ["eps-aka"], servingNetworks: [], grantSeconds: 60, settings: {} },
    { imsis: [imsi] },
  );
  assert.equal(
    await after(() => store.setPolicy(gid, { ...policy, servingNetworks: ["99970"] })),
    "SUBSCRIPTION_WITHDRAWN",
  );
  for (const answer of [await amf.register(imsi), await amf.read(imsi, "am-data", { "plmn-id": PLMN })]) {
    assert.equal(problemOf(answer), "403 SERVING_NETWORK_NOT_AUTHORIZED");
  }
  await store.setPolicy(gid, policy);
  assert.equal(await after(() => store.removeSubscriber(imsi)), "SUBSCRIPTION_WITHDRAWN");

  await store.putSubscribers([subscriber]);
  const rekeyed = { ...subscriber, key: { ...subscriber.key, k: Buffer.alloc(16, 9) } };
  assert.equal(await after(() => store.putSubscribers([rekeyed])), "REREGISTRATION_REQUIRED");
});

test("a new profile reaches those that subscribed, and is sent until it is acknowledged", async (t) => {
  const { amf, smf, store } = await open(t);
  await store.setProfile(imsi, { msisdn: "1" });
  await amf.register(imsi);
  await amf.subscribe(imsi, "am-data");
  await smf.subscribe(imsi, "sm-data", { dnn: "internet" });
  amf.answer = { ":status": 503 };
  await store.setProfile(imsi, { msisdn: "1", ambr: { uplink: 2e6, downlink: 3e6 } });
  await eventually(() => amf.received.length > 0);
  amf.answer = { ":status": 204 };
  await delivered(store);
  const newValue = { uplink: "2 Mbps", downlink: "3 Mbps" };
  const last = ({ received }) => received.at(-1).body.notifyItems[0];
  assert.ok(amf.received.length > 1);
  assert.equal(last(amf).resourceId, `imsi-${imsi}/am-data`);
  assert.deepEqual(last(amf).changes[1], { op: "REPLACE", path: "/subscribedUeAmbr", newValue });
  assert.deepEqual(last(smf).changes[0].newValue[0].dnnConfigurations.internet.sessionAmbr, newValue);

  await store.setProfile(imsi, { apns: [{ name: "other" }] });
  await delivered(store);
  assert.deepEqual(
    last(amf).changes.map(({ op, path, newValue }) => [op, path, newValue.gpsis]),
    [["REPLACE", "", undefined]],
  );
  assert.deepEqual(last(smf).changes, [{ op: "REMOVE", path: "" }]);
});

test("registrations outlast a restart, show in `subscribers show`, and --no-policy turns policy off", async (t) => {
  const db = join(tempFolder(), "home.db");
  const store = await openStore({ db, create: true });
  await store.putSubscribers([subscriber]);
  t.after(() => store.close());
  const first = await listenHome({ store, address: LOOPBACK, sbi: LOOPBACK });
  t.after(() => first.close());
  const amf = await coreFunction(t, first.sbi.address);
  await amf.register(imsi);
  await amf.session(imsi, 1);
  await amf.subscribe(imsi, "am-data");
  await first.close();
  const { stdout } = await muster(["subscribers", "show", imsi, "--db", db]);
  assert.match(
    stdout,
    /At http:.* in 00101 .*\nIn 5G on NR, at AMF 020040.\nSession 1: internet in slice 1, .*\nChanges .* http:/,
  );

  await store.setEnabled(imsi, false);
  const second = await startMuster(["home", "--db", db, "--listen", "0", "--sbi", "127.0.0.1:0", "--no-policy"]);
  t.after(() => second.stop());
  const address = { host: "127.0.0.1", port: /"sbi":"[^"]*:(\d+)"/.exec(second.output.stderr)[1] };
  await eventually(() => amf.received.length > 0);
  assert.deepEqual(amf.reasons(), ["SUBSCRIPTION_WITHDRAWN"]);
  assert.equal(problemOf(await sbiClient(t, address)("POST", SM_POLICIES, {})), "404 RESOURCE_URI_STRUCTURE_NOT_FOUND");
});
