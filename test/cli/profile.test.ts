import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import Database from "libsql";
import { openStore } from "../../src/store/open.ts";
import { fleet, imsiOf, POLICY } from "../store/suite.ts";
import { muster, tempFolder } from "../support/cli.ts";
import { assertAllIn, openWorld } from "../support/world.ts";

async function database() {
  const db = join(tempFolder(), "home.db");
  const store = await openStore({ db, create: true });
  await store.putSubscribers(fleet(2));
  const { gid } = await store.createGroup("meters", POLICY, { imsiPrefix: "00101" });
  await store.logGrant({
    at: 0,
    gid,
    originHost: "mme\x1b[2J",
    peer: "p",
    plmn: "00101",
    protocol: "a",
    exchange: "B",
  });
  await store.close();
  return Object.assign((...args) => muster([...args, "--db", db]), { db });
}

test("profiles are set for a group and a subscriber", async () => {
  const run = await database();
  await run("groups", "profile", "meters", "--apn", "meters,ims", "--qci", "8", "--ambr", "256k/1.5M");
  const shown = JSON.parse((await run("subscribers", "profile", imsiOf(0), "--msisdn", "15550100")).stdout);
  assert.deepEqual(shown, {
    ambr: { uplink: 256_000, downlink: 1_500_000 },
    apns: ["meters", "ims"].map((name) => ({ name, pdnType: "ipv4v6", qci: 8, priority: 8 })),
    msisdn: "15550100",
  });
  const wrong = await run("groups", "profile", "meters", "--pdn-type", "x25");
  assert.equal(wrong.status, 2);
  assert.match(wrong.stderr, /pdnType/);
});

test("grants are listed, with a peer's name as harmless text", async () => {
  const run = await database();
  assert.match((await run("grants", "--group", "meters")).stdout, /1970-01-01T.*meters.*mme\?\[2J/);
});

test("home logs each grant that it makes", async (t) => {
  const world = await openWorld(t, "tree-aka", 3);
  await assertAllIn(world);
  const records = await world.simulation.store.grants({ limit: 10 });
  const { gid } = await world.group();
  assert.deepEqual(
    records.map((record) => [record.gid, record.protocol, record.plmn]),
    [[gid, "tree-aka", "00101"]],
  );
});

test("a profile in UTF-16 is read, and a syntax error has its line", async () => {
  const run = await database();
  const file = join(tempFolder(), "profile.json");
  writeFileSync(file, '\uFEFF{"apns":[{"name":"meters"}]}', "utf16le");
  assert.match((await run("groups", "profile", "meters", "--file", file)).stdout, /"name": "meters"/);
  writeFileSync(file, '{\n"apns": [\n{"name": meters}\n]}');
  assert.match((await run("groups", "profile", "meters", "--file", file)).stderr, /not JSON, at line 3/);
});

test("a stored profile that is now refused opens with a warning, and blocks no other change", async () => {
  const run = await database();
  const raw = new Database(run.db);
  raw.exec(`UPDATE device_groups SET policy = json_set(policy, '$.profile', json('{"msisdn":"1555"}'))`);
  raw.close();
  assert.equal((await run("groups", "policy", "meters", "--serving-networks", "00101")).status, 0);
  const { stdout, stderr } = await run("subscribers", "profile", imsiOf(0));
  assert.equal(JSON.parse(stdout).msisdn, "1555");
  assert.match(stderr, /warning: .*same MSISDN/);
});
