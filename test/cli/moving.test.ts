import assert from "node:assert/strict";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { deriveOpc } from "../../src/crypto/milenage.ts";
import { KeyFile } from "../../src/key-files/key-file.ts";
import { openStore } from "../../src/store/open.ts";
import { emptyStore, input, K, load, ONE, OPC, TWO } from "../key-files/files.ts";
import { POLICY } from "../store/suite.ts";
import { muster, spawnMuster, tempFolder } from "../support/cli.ts";

async function everything(store) {
  const groups = new Map((await store.groups()).map(({ gid, name, policy }) => [gid, { name, policy }]));
  const all = [];
  for await (const each of store.subscribers()) all.push({ ...each, group: groups.get(each.group?.gid) });
  return all;
}

test("an export brings back status, profile and group, and holds no formula", async (t) => {
  const db = join(tempFolder(), "home.db");
  const store = await openStore({ db, create: true });
  t.after(() => store.close());
  await load(store, input("open5gs-barred.json"));
  const key = { algorithm: "tuak", k: Buffer.alloc(32, 1), opc: Buffer.alloc(32, 2), resBits: 128, iterations: 2 };
  const others = ["001010000000003", "0010100004"];
  await store.putSubscribers(others.map((imsi) => ({ imsi, key, amf: 0x0012, sqn: 2 ** 47 })));
  await store.setProfile(others[0], { edrx: { "nb-iot": 20.48 }, apns: [{ name: "nidd", pdnType: "non-ip" }] });
  const policy = { ...POLICY, servingNetworks: ["00101"], profile: { activeTimeSeconds: 0 } };
  await store.createGroup('=1+1, "Süd"; x', policy, { imsis: [ONE, TWO] });
  await store.createGroup("'null", POLICY, { imsis: others });
  await Promise.all(
    ["json", "csv"].map(async (format) => {
      const { stdout } = await muster(["subscribers", "export", "--db", db, "--with-keys", "--format", format]);
      if (format === "csv") assert.doesNotMatch(stdout, /(^|,)"?[=+@-]/m);
      const copy = await emptyStore(t);
      const path = join(tempFolder(), format);
      writeFileSync(path, stdout);
      const file = new KeyFile(path, { shortImsis: true });
      await copy.putSubscribers(file.read());
      assert.deepEqual([await everything(copy), file.unused], [await everything(store), []]);
    }),
  );
});

test("the summary names what was not used, and a dry run makes no database", async () => {
  const cwd = tempFolder();
  writeFileSync(join(cwd, "magma.csv"), input("magma-export.csv"));
  const { stdout } = await muster(["subscribers", "import", "magma.csv", "--db", "home.db", "--dry-run"], { cwd });
  assert.match(stdout, /Would import 2 .*disables 1.\nNot used: Name, Forbidden Network Types, Data Plan/);
  assert.equal(existsSync(join(cwd, "home.db")), false);
});

test("add takes keys as options or from standard input, and replaces nobody unasked", async (t) => {
  const db = join(tempFolder(), "home.db");
  const add = (imsi, stdin, ...more) => spawnMuster(["subscribers", "add", imsi, "--db", db, ...more], { stdin }).done;
  assert.equal((await add(ONE, "", "--k", K, "--opc", OPC, "--apn", "meters", "--msisdn", "155")).status, 0);
  const [again, piped] = await Promise.all([
    add(ONE, `${OPC} ${K}`),
    add(TWO, `${K}\n${OPC}\n`, "--op", "-", "--msisdn", "155"),
  ]);
  assert.match(again.stderr, /already exists/);
  assert.match(piped.stderr, /share an MSISDN/);
  const store = await openStore({ db });
  t.after(() => store.close());
  const [one, two] = await everything(store);
  assert.deepEqual([one.key.opc.toString("hex"), one.profile], [OPC, { apns: [{ name: "meters" }], msisdn: "155" }]);
  assert.deepEqual(two.key.opc, deriveOpc(one.key.k, one.key.opc));
});
