import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import { akaFunctions } from "../../src/crypto/algorithm.ts";
import { kdf } from "../../src/crypto/kdf.ts";
import { deriveKausf, deriveKseaf, deriveResStar, make5gVector } from "../../src/crypto/vector-5g.ts";
import { profilesOf } from "../../src/sbi/nrf.ts";
import { callbackServer, coreFunction, FULL_PROFILE } from "../support/core-5g.ts";
import { delivered } from "../support/deliveries.ts";
import { fixtureJson, fixturePath } from "../support/fixtures.ts";
import { LOOPBACK, openHome, sqnIn } from "../support/home.ts";
import { assertReply, assertSchema } from "../support/openapi.ts";
import { challenge, sbiClient } from "../support/sbi.ts";

const hex = (text) => Buffer.from(text, "hex");

for (const [at, { source, given, expect }] of fixtureJson("vectors/5g-aka.json").cases.entries()) {
  test(`5G-AKA case ${at + 1}, from ${source}`, () => {
    const { snn, supi, ...rest } = given;
    const { k, opc, rand, autn, ck, ik, res, abba, ...known } = Object.fromEntries(
      Object.entries(rest).map(([name, value]) => [name, hex(value)]),
    );
    if (k) {
      const key = { algorithm: "milenage", k, opc };
      assert.deepEqual(akaFunctions(key).f2345(rand).res, res);
      Object.assign(known, make5gVector(key, rand, sqnIn(key, { rand, autn }), autn.readUInt16BE(6), snn));
    }
    known.xresStar ??= res && deriveResStar(ck, ik, snn, rand, res);
    known.kausf ??= known.sqnXorAk && deriveKausf(ck, ik, snn, known.sqnXorAk);
    known.kseaf ??= known.kausf && deriveKseaf(known.kausf, snn);
    // K_AMF is the AMF's to derive (annex A.7), so only the KDF is ours here.
    known.kamf = abba && kdf(known.kseaf, 0x6d, Buffer.from(supi), abba);
    for (const [name, value] of Object.entries(expect)) assert.deepEqual(known[name], hex(value), name);
  });
}

function assertCallback({ body }) {
  if (body.deregReason) return assertSchema("nudm-uecm", "DeregistrationData", body);
  assertSchema("nudm-sdm", "ModificationNotification", body);
  for (const { resourceId, changes } of body.notifyItems) {
    const whole = changes[0].path
      ? Object.fromEntries(changes.map((c) => [c.path.slice(1), c.newValue]))
      : changes[0].newValue;
    assertSchema(
      "nudm-sdm",
      resourceId.endsWith("am-data") ? "AccessAndMobilitySubscriptionData" : "SmSubsData",
      whole,
    );
  }
}

/** Whatever the recorded reply said must be in ours, which may say more. */
function assertCovers(ours, recorded, path) {
  if (typeof recorded !== "object") return assert.equal(ours, recorded, path);
  for (const [name, value] of Object.entries(recorded)) assertCovers(ours?.[name], value, `${path}/${name}`);
}

/** What the mock that answered the recorded requests had. */
const RECORDED_PROFILE = {
  ambr: { uplink: 256_000, downlink: 1e6 },
  msisdn: "15550100",
  apns: [{ name: "internet", pdnType: "ipv4", address: "10.45.0.7" }],
};

for (const file of readdirSync(fixturePath("captures/sbi"))) {
  test(`every request in ${file} gets the recorded status, and a reply of 3GPP's form`, async (t) => {
    const { keys, scenarios } = fixtureJson(`captures/sbi/${file}`);
    const key = { algorithm: "milenage", k: hex(keys.k), opc: hex(keys.opc) };
    const served = JSON.stringify(
      Object.values(scenarios)
        .flat()
        .filter(({ response }) => response.status < 400),
    );
    const imsis = [...new Set(served.match(/(?<=imsi-99970|suci-0-999-70-0-0-0-)\d+/g))].map((msin) => `99970${msin}`);
    const subscribers = imsis.map((imsi) => ({ imsi, key, amf: 0x8000, sqn: 0 }));
    const { server, store } = await openHome(t, subscribers, { sbi: LOOPBACK });
    for (const imsi of imsis) await store.setProfile(imsi, RECORDED_PROFILE);
    const [call, core] = [sbiClient(t, server.sbi.address), await callbackServer(t)];
    /** From the paths that the mock gave out to those that home did. */
    const paths = new Map();
    const pathOf = (url) => new URL(url).pathname;
    let [run, replayed, covered] = [undefined, 0, 0];

    for (const [scenario, exchanges] of Object.entries(scenarios)) {
      // A callback was written down when it was answered, after the requests that it had caused.
      const callbacksFirst = exchanges.toSorted((a, b) => Number(b.at === "AMF") - Number(a.at === "AMF"));
      for (const { at, request, response } of callbacksFirst) {
        if (at === "AMF") {
          // A recorded callback: make the change that it reports, and home must send its like.
          if (response.status !== 204) continue;
          const [imsi] = /\d{15}/.exec(request.url);
          const ambr = { uplink: 2e6, downlink: 3e6 };
          if (request.body.deregReason) await store.setEnabled(imsi, false);
          else await store.setProfile(imsi, { ...RECORDED_PROFILE, ambr });
          await delivered(store);
          const [sent, ...others] = core.received.splice(0);
          assert.deepEqual([sent.path, others], [pathOf(request.url), []]);
          assertCallback(sent);
          for (const item of sent.body.notifyItems ?? [])
            item.changes = item.changes.filter(({ path }) => /Ambr/.test(path));
          assert.deepEqual(sent.body, request.body);
          continue;
        }
        // These went to functions that Muster is not.
        if (/^\/(nnrf|nudr)-/.test(request.path)) continue;
        const { method } = request;
        const [from = "", to = ""] = [...paths].find(([old]) => `${request.path}/`.startsWith(`${old}/`)) ?? [];
        const path = request.path.replace(from, to);
        const headers = Object.fromEntries(Object.entries(request.headers).filter(([name]) => !/^:|length/.test(name)));
        const text = request.body ? JSON.stringify(request.body).replace(/http:\/\/[\d.:]+/g, core.origin) : undefined;
        const body = text && JSON.parse(text);
        // The recorded RES* answered the mock's RAND.
        if (body?.resStar && response.body?.kseaf) body.resStar = run.resStar;
        const send = (verb, target, sent) => call(verb, target, sent, headers);
        if (path.endsWith("/ue-authentications")) run = await challenge(send, body.supiOrSuci, key, body);
        const reply = path.endsWith("/ue-authentications") ? run : await send(method, path, body);

        const where = `${scenario}: ${method} ${path}`;
        // The mock said 201 also where a registration replaced another.
        const replaced = method === "PUT" && reply.status === 200 && response.status === 201;
        if (!replaced) assert.equal(reply.status, response.status, `${where}: ${JSON.stringify(reply.body)}`);
        if (reply.status === 201) paths.set(pathOf(response.headers.location), pathOf(reply.headers.location));
        if (method === "GET") assertCovers(reply.body, response.body, where);
        if (response.body?.kseaf) assert.deepEqual(reply.body, { ...response.body, kseaf: run.kseaf });
        replayed++;
        covered += Number(assertReply(method, path, reply));
      }
    }
    t.diagnostic(`${replayed} requests, ${covered} of them in the schemas`);
    assert.ok(covered > 10);
  });
}

test("replies and callbacks that the captures lack are of 3GPP's form too", async (t) => {
  const imsi = "001010000000001";
  const key = { algorithm: "milenage", k: Buffer.alloc(16, 1), opc: Buffer.alloc(16, 2) };
  const { server, store } = await openHome(t, [{ imsi, key, amf: 0x8000, sqn: 0 }], { sbi: LOOPBACK });
  const core = await coreFunction(t, server.sbi.address);
  await core.register(imsi);
  await core.session(imsi, 1, { deregCallbackUri: `${core.origin}/1` });
  await core.subscribe(imsi, "am-data");
  await core.subscribe(imsi, "sm-data");
  await store.setProfile(imsi, FULL_PROFILE);
  await delivered(store);

  const data = ["/nssai", "/am-data", "/smf-select-data", "/sm-data", "/ue-context-in-smf-data"];
  for (const path of [
    ...[...data, "?dataset-names=AM,SMF_SEL,UEC_SMF,SM"].map((each) => `/nudm-sdm/v2/imsi-${imsi}${each}`),
    ...["amf-3gpp-access", "smf-registrations", "smf-registrations/1"].map(
      (each) => `${core.registrations(imsi)}/${each}`,
    ),
  ]) {
    const reply = await core.call("GET", path);
    assert.ok(reply.status === 200 && assertReply("GET", path, reply), path);
    assertReply("GET", path, await core.call("GET", path.replace(imsi, "001019999999999")));
  }
  // The PCF's own files are missing, but its decision is made of common types.
  const context = { supi: `imsi-${imsi}`, dnn: "internet", sliceInfo: { sst: 1 } };
  const { body } = await core.call("POST", "/npcf-smpolicycontrol/v1/sm-policies", context);
  assertSchema("common", "Ambr", body.sessRules[1].authSessAmbr);
  assertSchema("common", "SubscribedDefaultQos", body.sessRules[1].authDefQos);

  await store.setProfile(imsi, undefined);
  await delivered(store);
  await store.removeSubscriber(imsi);
  await delivered(store);
  assert.equal(core.received.length, 6);
  core.received.forEach(assertCallback);
  for (const profile of profilesOf(["/nudm-sdm/v2/", "/nausf-auth/v1/"], "http", server.sbi.address)) {
    assertSchema("nnrf-nfm", "NFProfile", profile);
  }
});

test("the schemas refuse what is wrong", () => {
  const reply = { status: 200, headers: { "content-type": "application/json" } };
  const body = { subscribedUeAmbr: { uplink: "1 kbit", downlink: "1 Mbps" } };
  assert.throws(() => assertReply("GET", "/nudm-sdm/v2/imsi-00101/am-data", { ...reply, body }), /must match pattern/);
});
