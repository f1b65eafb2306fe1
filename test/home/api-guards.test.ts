import assert from "node:assert/strict";
import { once } from "node:events";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { userInfo } from "node:os";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { MAX_ADDRESSES, WINDOW_MS, WrongTokens } from "../../src/ops/api/wrong-tokens.ts";
import { K, ONE, OPC, TWO, tableOf } from "../key-files/files.ts";
import { muster, startMuster, tempFolder } from "../support/cli.ts";
import { MASTER_KEY } from "../support/crashes.ts";
import { zip } from "../support/zip.ts";

const [token, readToken] = ["a-token-of-some-length", "a-token-that-only-reads"];
const folder = tempFolder();
const db = join(folder, "home.db");
const env = { MUSTER_MASTER_KEY: MASTER_KEY.toString("hex"), MUSTER_API_TOKEN: token, TMPDIR: folder };
let home;
let base;

before(async () => {
  writeFileSync(join(folder, "token"), `${readToken}\n`);
  await muster(["subscribers", "generate", "--db", db, "--count", "3"], { env });
  const flags = ["--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", "--api-read-token-file", join(folder, "token")];
  home = await startMuster(["home", "--db", db, ...flags], { env });
  base = `http://${/"http":"(.*?)"/.exec(home.output.stderr)[1]}`;
});
after(() => home.stop());

async function call(line, body = undefined, { bearer = token, headers = {}, localAddress = undefined } = {}) {
  const [method, path] = line.split(" ");
  const isJson = body?.constructor === Object;
  const type = body !== undefined && { "content-type": isJson ? "application/json" : "application/octet-stream" };
  const options = { method, localAddress, headers: { authorization: `Bearer ${bearer}`, ...type, ...headers } };
  const [response] = await once(
    request(`${base}/v1${path}`, options).end(isJson ? JSON.stringify(body) : body),
    "response",
  );
  const text = Buffer.concat(await response.toArray()).toString();
  return { status: response.statusCode, headers: response.headers, text, ...JSON.parse(text || "{}") };
}

test("the journal has the command line's changes and the API's, and not those that failed", async () => {
  await call("POST /groups", { name: "meters" });
  await call("POST /groups", { name: "meters" });
  await call("PATCH /groups/meters/policy", { grantSeconds: 60 });
  const { items, next } = await call("GET /changes?limit=2");
  assert.deepEqual(
    items.map(({ what }) => what),
    ['changed the policy of group "meters": grantSeconds to 60', 'made group "meters" with 0 members'],
  );
  const [{ who, from, what }] = (await call(`GET /changes?before=${next}`)).items;
  assert.deepEqual([who, from], [userInfo().username, "command line"]);
  assert.match(what, /3 added/);
});

test("the read-only token changes nothing on any route", async () => {
  assert.equal((await call("GET /session", undefined, { bearer: readToken })).readOnly, true);
  const { paths } = await (await fetch(`${base}/openapi.json`)).json();
  for (const [path, methods] of Object.entries(paths)) {
    for (const method of Object.keys(methods).filter((each) => each !== "get")) {
      const line = `${method.toUpperCase()} ${path.slice(3).replace(/\{\w+\}/, ONE)}`;
      assert.equal((await call(line, undefined, { bearer: readToken })).status, 403, line);
    }
  }
});

test("ten wrong tokens shut out their own address, and no other", async () => {
  const status = async (bearer) =>
    (await call("GET /session", undefined, { bearer, localAddress: "127.0.0.2" })).status;
  for (let n = 0; n < 12; n++) assert.equal(await status("outdated"), 401);
  for (let n = 0; n < 9; n++) assert.equal(await status(`wrong-${n}`), 401);
  assert.equal(await status(token), 429);
  assert.equal((await call("GET /session")).status, 200);
});

test("the limit ends, takes an IPv6 network as one, and forgets the oldest address first", () => {
  const wrong = new WrongTokens();
  for (let n = 0; n < 10; n++) wrong.note(`2001:db8::${n}`, Buffer.of(n), 0);
  const waits = (now) => ["2001:db8:0:0:1:2:3:4", "2001:db8:0:1::1"].map((address) => wrong.waitMs(address, now));
  assert.deepEqual(
    [waits(1), waits(WINDOW_MS)],
    [
      [WINDOW_MS - 1, 0],
      [0, 0],
    ],
  );
  for (let n = 0; n < MAX_ADDRESSES; n++) wrong.note(`10.0.${n >> 8}.${n & 255}`, Buffer.of(0), 0);
  assert.deepEqual(waits(1), [0, 0]);
});

test("another site's page is refused, and no reply is cached, sniffed or shared", async () => {
  for (const [line, origin, expected] of [
    ["GET /totals", base, 200],
    ["POST /groups/meters/rekey", base, 204],
    ["GET /none", base, 404],
    ["GET /groups/none", base, 404],
    ["POST /groups/meters/rekey", "https://other.example", 403],
    ["OPTIONS /totals", "http://127.0.0.1:1", 403],
    ["GET /totals", "null", 403],
  ]) {
    const { status, headers } = await call(line, undefined, { headers: { origin } });
    assert.deepEqual(
      [status, headers["cache-control"], headers["x-content-type-options"]],
      [expected, "no-store", "nosniff"],
    );
    assert.doesNotMatch(Object.keys(headers).join(), /access-control|cookie/);
  }
});

test("a group of any name can be opened, or is refused when it is made", async () => {
  for (const name of [
    "<img src=x onerror=alert(1)>",
    "=1+1",
    "a/b",
    "a/policy",
    "../x",
    "%2e%2e",
    "100%",
    "a?b#c",
    "a\\b",
    "a%2Fb",
  ]) {
    assert.equal((await call("POST /groups", { name })).status, 201, name);
    const part = encodeURIComponent(name);
    assert.equal((await call(`GET /groups/${part}`)).name, name);
    for (const path of [`/groups/${part}/sites`, `/subscribers?group=${part}`]) {
      assert.deepEqual((await call(`GET ${path}`)).items, [], path);
    }
  }
  for (const name of [".", "..", " a", ""]) assert.equal((await call("POST /groups", { name })).status, 400, name);
});

test("an upload takes a workbook, and OP from a header alone", async () => {
  const row = (cells) => `<row>${cells.map((cell) => `<c t="inlineStr"><is><t>${cell}</t></is></c>`).join("")}</row>`;
  const sheet = `<worksheet><sheetData>${row(["imsi", "k"])}${row(["001019000000001", K])}</sheetData></worksheet>`;
  const workbook = zip({ "xl/worksheets/sheet1.xml": sheet });
  assert.equal((await call(`POST /imports?op=${OPC}`, workbook)).status, 400);
  const { format, added, sample } = await call("POST /imports", workbook, { headers: { "muster-op": OPC } });
  assert.deepEqual([format, added, sample], ["xlsx", 1, [{ imsi: "001019000000001", change: "added", newKey: false }]]);
  assert.equal((await call("GET /totals")).subscribers, 4);
});

test("no key of an upload comes back, or is left in a file or a log", async () => {
  const bad = `${tableOf("msisdn", "4670123", K)}\n${K},${OPC},${ONE},`;
  const replies = [
    await call("POST /imports?name=keys.csv", bad),
    await call("POST /imports?skipBad=true", bad),
    await call("POST /imports?dryRun=true", tableOf(`${K},group`, `x,${OPC}`)),
    await call("POST /imports", `${ONE},${K},${OPC}`),
    await call("GET /changes"),
  ];
  assert.match(replies[0].error.message, /^keys.csv, line 3/);
  assert.equal(replies[1].problems.length, 2);
  const files = readdirSync(folder, { withFileTypes: true }).filter((each) => each.isFile());
  const left = files.map(({ name }) => readFileSync(join(folder, name), "latin1"));
  for (const text of [...replies.map((reply) => reply.text), home.output.stderr, ...left]) {
    for (const key of [K, OPC])
      assert.ok(!text.includes(key) && !text.includes(Buffer.from(key, "hex").toString("latin1")));
  }
});

test("an upload that is too large, empty or a database is refused with its cause", async () => {
  const headers = { "content-length": `${2 ** 25 + 1}`, connection: "close" };
  assert.equal((await call("POST /imports", "", { headers })).status, 413);
  assert.match((await call("POST /imports", "")).error.message, /no subscribers/);
  assert.match((await call(`POST /imports?name=${db}`, "SQLite format 3\0")).error.message, /cannot be uploaded/);
});

test("subscribers are found by MSISDN, group and status", async () => {
  await call(`PATCH /subscribers/${TWO}`, { enabled: false, profile: { msisdn: "4670999" } });
  await call("POST /groups/meters/add", { imsis: [ONE] });
  for (const [query, expected] of [
    ["search=%2B4670999", [TWO]],
    ["enabled=false", [TWO]],
    ["group=meters&enabled=true", [ONE]],
    ["search=001019", ["001019000000001"]],
  ]) {
    assert.deepEqual(
      (await call(`GET /subscribers?${query}`)).items.map(({ imsi }) => imsi),
      expected,
      query,
    );
  }
});
