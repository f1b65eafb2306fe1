import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { parseAddress } from "../../src/core/address.ts";
import { createApi } from "../../src/ops/api/app.ts";
import { openStore } from "../../src/store/open.ts";
import { assertHidden } from "../store/files.ts";
import { fleet, imsiOf, subscriber } from "../store/suite.ts";
import { muster, startMuster, tempFolder } from "../support/cli.ts";
import { recordingLog } from "../support/home.ts";
import { connectMme, result } from "../support/s6a.ts";

const token = "a-token-of-some-length";
const { imsi, key } = subscriber(1);
const [k, opc] = [key.k.toString("hex"), key.opc.toString("hex")];

function caller(send, replies = []) {
  return async (method, path, body, authorization = `Bearer ${token}`) => {
    const headers = { authorization, ...(body && { "content-type": "application/json" }) };
    const response = await send(path, {
      method,
      headers,
      body: typeof body === "object" ? JSON.stringify(body) : body,
    });
    const text = await response.text();
    replies.push(text);
    return {
      status: response.status,
      body: /json/.test(response.headers.get("content-type")) ? JSON.parse(text) : text,
    };
  };
}

async function openApi(t, options = {}) {
  const store = await openStore({ db: ":memory:" });
  t.after(() => store.close());
  await store.putSubscribers(fleet(3));
  return { store, call: caller(createApi({ store, token, log: recordingLog(), ...options }).request) };
}

test("every route in the OpenAPI document needs the token", async (t) => {
  const [{ call }, off] = [await openApi(t), await openApi(t, { token: undefined })];
  const { paths } = (await call("GET", "/openapi.json", undefined, "")).body;
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => [method.toUpperCase(), path]),
  );
  assert.ok(routes.length >= 18);
  for (const [method, path] of routes) {
    for (const wrong of ["", "Bearer x", token]) assert.equal((await call(method, path, undefined, wrong)).status, 401);
    assert.equal((await off.call(method, path, undefined, "Bearer ")).status, 403);
  }
});

test("the API manages subscribers", async (t) => {
  const { call, store } = await openApi(t);
  const path = `/v1/subscribers/${imsiOf(9)}`;
  assert.equal((await call("PUT", path, { k, opc, sqn: 640 })).body.sqn, 640);
  assert.equal((await call("PUT", path, { k, opc, sqn: 0 })).body.sqn, 640);
  assert.deepEqual((await store.subscriber(imsiOf(9))).key, key);
  const { body } = await call("PATCH", path, { enabled: false, profile: { msisdn: "123" } });
  assert.deepEqual([body.enabled, body.profile], [false, { msisdn: "123" }]);
  const first = (await call("GET", "/v1/subscribers?limit=3")).body;
  assert.deepEqual(
    (await call("GET", `/v1/subscribers?after=${first.next}`)).body.items.map((item) => item.imsi),
    [imsiOf(9)],
  );
  assert.deepEqual([(await call("DELETE", path)).status, (await call("GET", path)).status], [204, 404]);
  for (const [bad, status, cause] of [
    [{ k: "12", opc }, 400, /K must be 32/],
    [{ k }, 400, /neither OP nor OPc/],
    ["{", 400, /JSON/],
    [" ".repeat(2 ** 21), 413, /at most/],
  ]) {
    const refused = await call("PUT", path, bad);
    assert.equal(refused.status, status);
    assert.match(refused.body.error.message, cause);
  }
});

test("the API manages groups and policies, whatever a group is called", async (t) => {
  const { call } = await openApi(t);
  const name = "mètres/'; -- <b>";
  const path = `/v1/groups/${encodeURIComponent(name)}`;
  const made = await call("POST", "/v1/groups", { name, members: { imsis: [imsi] } });
  assert.deepEqual([made.status, made.body.size, "secret" in made.body], [201, 1, false]);
  assert.equal((await call("POST", "/v1/groups", { name })).status, 409);
  assert.deepEqual((await call("POST", `${path}/add`, { imsiPrefix: "00101" })).body, { changed: 2 });
  await call("POST", `${path}/remove`, { imsis: [imsi] });
  assert.deepEqual((await call("GET", `${path}/members`)).body.items, [
    { slot: 1, imsi: imsiOf(0) },
    { slot: 2, imsi: imsiOf(2) },
  ]);
  await call("PATCH", `${path}/policy`, { grantSeconds: 60 });
  assert.equal((await call("GET", `${path}/policy`)).body.grantSeconds, 60);
  assert.equal((await call("PATCH", `${path}/policy`, { protocols: ["x"] })).status, 400);
  assert.deepEqual([(await call("DELETE", path)).status, (await call("GET", "/v1/groups")).body.items], [204, []]);
});

test("home runs from a YAML file, and no key shows in its files, log, metrics or replies", async (t) => {
  const folder = tempFolder();
  await (await openStore({ db: join(folder, "home.db"), create: true, keyFile: join(folder, "home.db.key") })).close();
  const yaml =
    "db: home.db\nplmn: 00101\nlisten: 0\nhttp: 0\nlogLevel: debug\noriginHost: file.test\napiTokenFile: token\npeers:\n  - originHost: mme.test\n    servingNetworks: [00101]\n";
  writeFileSync(join(folder, "home.yaml"), yaml);
  writeFileSync(join(folder, "token"), `${token}\n`);
  const home = await startMuster(["home", "--config", join(folder, "home.yaml"), "--origin-host", "flag.test"]);
  const { http, originHost } = JSON.parse(home.output.stderr.split("\n")[0]);
  assert.equal(originHost, "flag.test");
  const replies = [];
  const call = caller((path, init) => fetch(`http://${http}${path}`, init), replies);
  for (const body of [{ k, opc }, { k: `${k}0`, opc }, { [k]: opc }, `{"k": "${k}`])
    await call("PUT", `/v1/subscribers/${imsi}`, body);
  await call("POST", "/v1/groups", { name: "g", members: { imsis: [imsi] } });
  for (const path of ["subscribers", `subscribers/${imsi}`, "groups", "groups/g/members", "grants"])
    assert.equal((await call("GET", `/v1/${path}`)).status, 200);
  const mme = await connectMme(t, parseAddress(home.address));
  assert.deepEqual([result(await mme.air(imsi)), result(await mme.air(imsiOf(2)))], [2001, "3gpp-5001"]);
  const metrics = (await call("GET", "/metrics")).body;
  for (const line of [
    'muster_answers_total{command="AIR",result="3gpp-5001"} 1',
    "muster_vectors_total 1",
    "muster_peers 1",
    "muster_answer_seconds_count 2",
  ]) {
    assert.ok(metrics.includes(`${line}\n`), line);
  }
  assert.deepEqual([(await call("GET", "/healthz")).status, (await call("GET", "/readyz")).status], [200, 200]);
  const { status, stderr } = await home.stop();
  assert.equal(status, 0);
  writeFileSync(join(folder, "everything said"), stderr + replies.join());
  assertHidden(folder, [key.k, key.opc]);
});

test("a fault in the configuration is named, with its line", async () => {
  const file = join(tempFolder(), "home.yaml");
  writeFileSync(file, "db: x\nplmn: 101\nlisen: 3868\npeers:\n  - originHost: a\n");
  const { status, stderr } = await muster(["home", "--config", file]);
  assert.equal(status, 2);
  for (const fault of [
    /line 2: plmn: A PLMN/,
    /line 3: lisen: no such setting/,
    /line 5: peers.0.servingNetworks: expected "any"/,
  ])
    assert.match(stderr, fault);
});
