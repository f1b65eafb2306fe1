import assert from "node:assert/strict";
import { once } from "node:events";
import { request } from "node:http";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { parseAddress } from "../../src/core/address.ts";
import { openStore } from "../../src/store/open.ts";
import { fleet, imsiOf, POLICY, subscriber } from "../store/suite.ts";
import { startMuster, tempFolder } from "../support/cli.ts";
import { MASTER_KEY } from "../support/crashes.ts";
import { connectMme, result } from "../support/s6a.ts";

const token = "a-token-of-some-length";
const authorization = `Bearer ${token}`;
let home;
let store;
let base;

before(async () => {
  const db = join(tempFolder(), "home.db");
  store = await openStore({ db, create: true, masterKey: MASTER_KEY });
  const env = { MUSTER_MASTER_KEY: MASTER_KEY.toString("hex"), MUSTER_API_TOKEN: token };
  home = await startMuster(["home", "--db", db, "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"], { env });
  base = `http://${/"http":"(.*?)"/.exec(home.output.stderr)[1]}`;
});
after(() => Promise.all([home.stop(), store.close()]));

const hexKeys = ({ key }) => ({ k: key.k.toString("hex"), opc: key.opc.toString("hex") });

/** Each case gets three subscribers of its own, of which the first two are in a group of its own. */
let made = 0;
async function scene(t) {
  const first = 10 * ++made;
  const imsis = [0, 1, 2].map((n) => imsiOf(first + n));
  await store.putSubscribers(fleet(first + 3).slice(first));
  const group = await store.createGroup(`mètres/${made}`, POLICY, { imsis: imsis.slice(0, 2) });
  const node = `mme${made}.test`;
  return {
    ...{ imsi: imsis[0], imsis, name: group.name, node, group },
    mme: () => connectMme(t, parseAddress(home.address), node),
    now: () => store.group(group.gid),
  };
}

async function leaveCancellation({ mme, imsi }) {
  const { ulr, client } = await mme();
  await ulr(imsi);
  await client.close();
  await store.setEnabled(imsi, false);
}

const answerToAir = async ({ mme, imsi }) => result(await (await mme()).air(imsi));

/** Resolves once the refusal is in the store. */
async function refuse(given, imsi) {
  if (imsi === given.imsi) await store.setEnabled(imsi, false);
  await answerToAir({ ...given, imsi });
  while (!(await store.histories.of(imsi)).entries.some(([, , , node]) => node === given.node)) await sleep(20);
}

/** For each route, a use of it and its effect. `call` takes the body, and resolves to the reply's. */
const CASES = {
  "GET /v1/subscribers": async (call, { imsis }) => {
    const { items, next } = await call(undefined, { imsiPrefix: imsis[0].slice(0, -1), limit: 2 });
    assert.deepEqual([items.map(({ imsi }) => imsi), next], [imsis.slice(0, 2), imsis[1]]);
  },
  "GET /v1/subscribers/{imsi}": async (call, { name }) => assert.equal((await call()).group, name),
  "PUT /v1/subscribers/{imsi}": async (call, { imsi }) => {
    assert.equal((await call({ ...hexKeys(subscriber(1)), sqn: 640 })).sqn, 640);
    assert.deepEqual((await store.subscriber(imsi)).key, subscriber(1).key);
  },
  "PATCH /v1/subscribers/{imsi}": async (call, given) => {
    assert.equal((await call({ enabled: false })).enabled, false);
    assert.notEqual(await answerToAir(given), 2001);
  },
  "DELETE /v1/subscribers/{imsi}": async (call, given) => {
    await call();
    assert.equal(await answerToAir(given), "3gpp-5001");
  },
  "POST /v1/subscribers/batch": async (call, given) => {
    const { done, failed } = await call({ imsis: [...given.imsis, imsiOf(999_999)], action: "disable" });
    assert.deepEqual([done, failed.map(({ imsi }) => imsi)], [3, [imsiOf(999_999)]]);
    assert.notEqual(await answerToAir(given), 2001);
    await call({ imsis: given.imsis, action: "enable" });
    assert.equal(await answerToAir(given), 2001);
    await call({ imsis: given.imsis, action: "remove" });
    assert.equal(await store.subscriber(given.imsi), undefined);
  },
  "POST /v1/imports": async (call, { imsi }) => {
    const { k, opc } = hexKeys(subscriber(1));
    const file = Buffer.from(`imsi,k,opc,colour\n${imsi},${k},${opc},red\n`);
    const preview = await call(file, { name: "keys.csv", dryRun: true });
    assert.deepEqual([preview.added, preview.updated, preview.newKeys, preview.unused], [0, 1, 1, ["colour"]]);
    assert.notDeepEqual((await store.subscriber(imsi)).key, subscriber(1).key);
    assert.deepEqual(await call(file), preview);
    assert.deepEqual((await store.subscriber(imsi)).key, subscriber(1).key);
  },
  "GET /v1/session": async (call) => assert.deepEqual(await call(), { name: "operator", readOnly: false }),
  "GET /v1/peers": async (call, { mme, node }) => {
    await mme();
    assert.match((await call()).items.find(({ host }) => host === node).address, /^127\.0\.0\.1:/);
  },
  "GET /v1/totals": async (call) => {
    let subscribers = 0;
    for await (const _ of store.subscribers()) subscribers++;
    assert.deepEqual(await call(), { subscribers, groups: (await store.groups()).length });
  },
  "GET /v1/changes": async (call, { imsi }) => {
    await fetch(`${base}/v1/subscribers/${imsi}`, { method: "DELETE", headers: { authorization } });
    const [{ who, from, what }] = (await call(undefined, { limit: 1 })).items;
    assert.deepEqual([who, from, what], ["operator", "127.0.0.1", `removed subscriber ${imsi}`]);
  },
  "GET /v1/subscribers/{imsi}/events": async (call, given) => {
    await refuse(given, given.imsi);
    const { items, diagnosis } = await call();
    assert.deepEqual(
      items.map(({ kind }) => kind),
      ["refusal", "edit", "edit", "edit"],
    );
    assert.match(diagnosis.what, /disabled/);
  },
  "GET /v1/unknown-imsis": async (call, given) => {
    const imsi = imsiOf(500_000 + made);
    await refuse(given, imsi);
    const [{ at, ...first }] = (await call()).items;
    assert.deepEqual(first, { imsi, count: 1, node: given.node });
  },
  "GET /v1/refusals": async (call, given) => {
    await refuse(given, given.imsi);
    const { items } = await call(undefined, { limit: 1 });
    assert.deepEqual(
      items.map(({ imsi, node }) => [imsi, node]),
      [[given.imsi, given.node]],
    );
  },
  "GET /v1/activity": async (call, given) => {
    await refuse(given, given.imsi);
    const { items, stepSeconds } = await call();
    assert.equal(items[1].at - items[0].at, 1000 * stepSeconds);
    assert.ok(items.slice(-2).some(({ refusals }) => refusals > 0));
  },
  "GET /v1/groups": async (call, { name }) => assert.ok((await call()).items.some((each) => each.name === name)),
  "POST /v1/groups": async (call, { name, imsis }) => {
    await call({ name: `${name} too`, members: { imsis: [imsis[2]] } });
    assert.equal((await store.group(`${name} too`)).size, 1);
  },
  "GET /v1/groups/{name}": async (call, { group }) => assert.equal((await call()).gid, group.gid),
  "DELETE /v1/groups/{name}": async (call, { now }) => {
    await call();
    assert.equal(await now(), undefined);
  },
  "GET /v1/groups/{name}/policy": async (call) => assert.deepEqual(await call(), POLICY),
  "PATCH /v1/groups/{name}/policy": async (call, { now }) => {
    await call({ grantSeconds: 120 });
    assert.equal((await now()).policy.grantSeconds, 120);
  },
  "GET /v1/groups/{name}/members": async (call, { imsis }) =>
    assert.deepEqual(await call(undefined, { from: 1 }), { items: [{ slot: 1, imsi: imsis[1] }] }),
  "POST /v1/groups/{name}/add": async (call, { imsis, now }) =>
    assert.deepEqual([await call({ imsis: [imsis[2]] }), (await now()).size], [{ changed: 1 }, 3]),
  "POST /v1/groups/{name}/remove": async (call, { imsi, now }) =>
    assert.deepEqual([await call({ imsis: [imsi] }), (await now()).size], [{ changed: 1 }, 1]),
  "POST /v1/groups/{name}/rekey": async (call, { group, now }) => {
    await call();
    assert.ok((await now()).version > group.version);
  },
  "GET /v1/groups/{name}/sites": async (call, { group: { gid, revision }, node, mme }) => {
    const [until, plmn] = [Date.now() + 60_000, "00101"];
    const grant = { at: 1, gid, originHost: node, peer: node, plmn, protocol: "eps-aka", exchange: "Restock" };
    const holder = { gid, revision, to: { host: node, realm: "test", via: node, plmn } };
    await store.logGrant(grant, holder, { slots: [{ first: 0, count: 2 }], until, attaches: 4 });
    const [site] = (await call()).items;
    assert.deepEqual([site.host, site.kind, site.connected, site.until], [node, "edge", false, until]);
    assert.deepEqual(site.protocols, [{ protocol: "eps-aka", needsHome: false, members: 2, until, attaches: 4 }]);
    await mme();
    assert.equal((await call()).items[0].connected, true);
  },
  "GET /v1/grants": async (call, { group, name, node }) => {
    const grant = { at: 1, gid: group.gid, originHost: node, peer: node, plmn: "00101", protocol: "p", exchange: "e" };
    await store.logGrant(grant);
    const { items } = await call(undefined, { group: name });
    assert.deepEqual(items, [{ ...grant, id: items[0].id }]);
  },
  "GET /v1/deliveries": async (call, given) => {
    await leaveCancellation(given);
    const { kind, count } = (await call()).items.find(({ node }) => node === given.node);
    assert.deepEqual([kind, count], ["cancel", 1]);
  },
  "DELETE /v1/deliveries/{node}": async (call, given) => {
    await leaveCancellation(given);
    await call();
    assert.deepEqual(await store.deliveries.about([given.imsi]), []);
  },
};

/** The ways in which clients frame a body, or the lack of one. */
const CLIENTS = {
  fetch: (url, init) => fetch(url, init),
  "fetch, chunked": (url, { body, ...init }) =>
    fetch(url, { ...init, body: init.method === "GET" ? undefined : new Blob([body ?? ""]).stream(), duplex: "half" }),
  "with no length, as curl": async (url, { body, ...init }) => {
    const sending = request(url, init);
    if (body) sending.write(body);
    else for (const name of ["content-length", "transfer-encoding"]) sending.removeHeader(name);
    const [response] = await once(sending.end(), "response");
    const text = Buffer.concat(await response.toArray()).toString();
    return { status: response.statusCode, text: () => text };
  },
};

async function routes() {
  const { paths } = await (await fetch(`${base}/openapi.json`)).json();
  return Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({ ...operation, method: method.toUpperCase(), path })),
  );
}

const fillIn = (path, given) => base + path.replace(/\{(\w+)\}/g, (_, name) => encodeURIComponent(given[name]));
const headersFor = (body) => ({ authorization, ...(body && { "content-type": "application/json" }) });

test("the routes in the OpenAPI document are those that have a case", async () => {
  assert.deepEqual((await routes()).map(({ method, path }) => `${method} ${path}`).sort(), Object.keys(CASES).sort());
});

for (const [client, send] of Object.entries(CLIENTS)) {
  test(`every route does its work and answers as documented: ${client}`, async (t) => {
    for (const { method, path, responses } of await routes()) {
      await t.test(`${method} ${path}`, async (t) => {
        const given = await scene(t);
        let calls = 0;
        await CASES[`${method} ${path}`](async (body, query) => {
          calls++;
          const url = fillIn(path, given) + (query ? `?${new URLSearchParams(query)}` : "");
          const init = Buffer.isBuffer(body)
            ? { headers: { authorization, "content-type": "application/octet-stream" }, body }
            : { headers: headersFor(body), body: JSON.stringify(body) };
          const response = await send(url, { method, ...init });
          const text = await response.text();
          assert.ok(response.status in responses, `${response.status} ${text}`);
          assert.equal(text !== "", "content" in responses[response.status]);
          return text && JSON.parse(text);
        }, given);
        assert.ok(calls > 0);
      });
    }
  });
}

test("every route names the cause of a missing token, an unknown name and a bad body", async (t) => {
  const given = await scene(t);
  const unknown = { imsi: imsiOf(999_999), name: "none", node: "none.test" };
  async function assertRefused(url, init, status) {
    const response = await fetch(url, { headers: headersFor(init.body), duplex: "half", ...init });
    assert.equal(response.status, status, `${init.method} ${url}`);
    assert.match((await response.json()).error.message, /\w/);
  }
  for (const { method, path, requestBody } of await routes()) {
    const url = fillIn(path, given);
    await assertRefused(url, { method, headers: {} }, 401);
    if (!requestBody) {
      if (path.includes("{")) await assertRefused(fillIn(path, unknown), { method }, 404);
      continue;
    }
    for (const body of ["{", '{"unheardOf":1}', "null"]) await assertRefused(url, { method, body }, 400);
    await assertRefused(url, { method, headers: headersFor(true) }, 400);
    if (!requestBody.content["application/json"]) continue;
    await assertRefused(url, { method, body: "{}", headers: { authorization } }, 415);
    await assertRefused(url, { method, body: new Blob([" ".repeat(2 ** 20 + 1)]).stream() }, 413);
  }
});
