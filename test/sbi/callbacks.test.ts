import assert from "node:assert/strict";
import { test } from "node:test";
import { callbackRule } from "../../src/access/sbi-peers.ts";
import { Callbacks } from "../../src/sbi/callbacks.ts";
import { fleet } from "../store/suite.ts";
import { authority } from "../support/certificates.ts";
import { callbackServer, coreFunction, PLMN, pems } from "../support/core-5g.ts";
import { delivered } from "../support/deliveries.ts";
import { LOOPBACK, openHome } from "../support/home.ts";
import { eventually } from "../support/s6a.ts";

const [subscriber] = fleet(1);
const { imsi } = subscriber;
const problemOf = ({ status, body }) => `${status} ${body?.cause}`;
const rule = (addresses, more) => ({ originHost: "amf.test", addresses, servingNetworks: ["00101"], ...more });
const troubleIn = async (store) => (await store.deliveries.about([imsi]))[0]?.trouble;

test("a peer is called back only at the addresses of its own line", () => {
  const allowed = (rules, peer, ip) =>
    ["127.0.0.5", "192.0.2.1", "192.0.2.9", "198.51.100.1"].filter((to) => callbackRule(rules)({ peer, ip }, to));
  const other = rule(["198.51.100.1"], { originHost: "other.test" });
  assert.deepEqual(allowed(undefined, "127.0.0.1", "127.0.0.1"), ["127.0.0.5"]);
  assert.deepEqual(allowed([other, rule(["192.0.2.0/24"])], "192.0.2.1", "192.0.2.1"), ["192.0.2.1", "192.0.2.9"]);
  assert.deepEqual(allowed([other, rule()], "amf.test", "192.0.2.1"), ["192.0.2.1"]);
  assert.deepEqual(allowed([other], "amf.test", "192.0.2.1"), []);
});

test("a callback is checked when it is registered and when it is sent, and no redirect is followed", async (t) => {
  const { server, store } = await openHome(t, [subscriber], {
    sbi: LOOPBACK,
    peers: [rule(["127.0.0.1", "127.0.0.2"])],
  });
  const amf = await coreFunction(t, server.sbi.address, { host: "127.0.0.2" });
  const stranger = await callbackServer(t, { host: "127.0.0.3" });
  const uri = `${stranger.origin}/x`;
  assert.equal(problemOf(await amf.register(imsi, { deregCallbackUri: uri })), "403 NF_NOT_AUTHORIZED");
  for (const deregCallbackUri of [
    "/relative",
    amf.origin.replace("//", "//user@"),
    amf.origin.replace("http", "ftp"),
  ]) {
    assert.equal(problemOf(await amf.register(imsi, { deregCallbackUri })), "400 MANDATORY_IE_INCORRECT");
  }
  await amf.register(imsi);
  assert.equal(problemOf(await amf.subscribe(imsi, "am-data", { callbackReference: uri })), "403 NF_NOT_AUTHORIZED");
  assert.equal(problemOf(await amf.session(imsi, 1, { deregCallbackUri: uri })), "403 NF_NOT_AUTHORIZED");

  server.reload({ peers: [rule(["127.0.0.1"])] });
  await store.setEnabled(imsi, false);
  await eventually(async () => /does not allow/.test(await troubleIn(store)));
  assert.deepEqual(amf.received, []);

  amf.answer = { ":status": 307, location: uri };
  server.reload({ peers: [rule(["127.0.0.0/24"])] });
  await eventually(async () => /answered 307/.test(await troubleIn(store)));
  amf.answer = { ":status": 204 };
  await delivered(store);
  assert.deepEqual(stranger.received, []);
});

test("a name is resolved once for each call, and the call goes to the address that was checked", async (t) => {
  const amf = await callbackServer(t, { host: "127.0.0.2", name: "localhost" });
  const answers = ["127.0.0.2", "127.0.0.2", "127.0.0.3"];
  const callbacks = new Callbacks({ peers: [rule(["127.0.0.1", "127.0.0.2"])] }, async () => [answers.shift()]);
  t.after(() => callbacks.close());
  const callback = await callbacks.accept(`${amf.origin}/x`, { originHost: "127.0.0.1", ip: "127.0.0.1" });
  assert.equal((await callbacks.post(callback, {})).status, 204);
  await assert.rejects(callbacks.post(callback, {}), /does not allow/);
  assert.equal(amf.received.length, 1);
});

test("under TLS, callbacks are mutual, and a peer cannot touch another network's registrations", async (t) => {
  const { issue } = authority();
  const peers = [rule(), rule(undefined, { originHost: "other.test", servingNetworks: ["99970"] })];
  const { server, store } = await openHome(t, [subscriber], { sbi: LOOPBACK, tls: issue("home.test"), peers });
  const where = { name: "localhost", tls: issue("localhost") };
  const connect = (name, more) =>
    coreFunction(t, server.sbi.address, {
      ...where,
      client: { ...pems(issue(name)), servername: "home.test" },
      ...more,
    });
  const [amf, other] = [await connect("amf.test"), await connect("other.test", { plmnId: { mcc: "999", mnc: "70" } })];
  const plain = amf.origin.replace("https", "http");
  assert.equal(problemOf(await amf.register(imsi, { deregCallbackUri: plain })), "400 MANDATORY_IE_INCORRECT");
  await amf.register(imsi);
  await amf.session(imsi, 1);
  const { headers } = await amf.subscribe(imsi, "am-data");
  const before = await store.location(imsi);

  const base = other.registrations(imsi);
  const guami = { plmnId: PLMN, amfId: "020040" };
  const answers = await Promise.all([
    other.register(imsi, { guami }),
    other.call("PATCH", `${base}/amf-3gpp-access`, { guami, purgeFlag: true }),
    other.read(imsi, "am-data", { "plmn-id": PLMN }),
    other.session(imsi, 1),
    other.subscribe(imsi, "am-data"),
    other.call("GET", `${base}/amf-3gpp-access`),
    other.call("GET", `${base}/smf-registrations`),
    other.purge(imsi),
    other.call("DELETE", `${base}/smf-registrations/1`),
    other.call("DELETE", headers.location),
  ]);
  assert.deepEqual(
    answers.map(({ status }) => status),
    [403, 403, 403, 403, 403, 404, 404, 204, 204, 204],
  );
  assert.deepEqual((await other.read(imsi, "ue-context-in-smf-data")).body, {});
  assert.deepEqual(await store.location(imsi), before);

  await store.setEnabled(imsi, false);
  await delivered(store);
  assert.deepEqual(
    amf.received.map(({ from }) => from),
    ["home.test"],
  );
});
