import assert from "node:assert/strict";
import { copyFileSync, existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import Database from "libsql";
import { openStore } from "../../src/store/open.ts";
import { tempFolder } from "../support/cli.ts";
import { assertHidden, execSql } from "./files.ts";
import { fleet, imsiOf, POLICY, spend, storeSuite } from "./suite.ts";

delete process.env.MUSTER_MASTER_KEY;
delete process.env.MUSTER_KEY_FILE;

storeSuite("SQLite in memory", async () => (env) => openStore({ db: ":memory:", env }), { shared: false });
storeSuite("SQLite in a file", async () => {
  const db = join(tempFolder(), "home.db");
  return (env) => openStore({ db, create: true, env });
});

async function filled(t) {
  const folder = tempFolder();
  const db = join(folder, "home.db");
  const store = await openStore({ db, create: true });
  t.after(() => store.close());
  await store.putSubscribers(fleet(20));
  return { folder, db, store };
}

test("the files are private and hold no key or secret", async (t) => {
  const { folder, store } = await filled(t);
  const { gid, secret } = await store.createGroup("g", POLICY, { imsiPrefix: "00101" });
  const recorded = Buffer.from("a protocol's own secret");
  await store.updateRecord(gid, "r", () => ({ recorded }));
  const secrets = [secret, recorded, ...fleet(20).flatMap(({ key }) => [key.k, key.opc])];
  assert.deepEqual(readdirSync(folder).sort(), ["home.db", "home.db-shm", "home.db-wal", "home.db.key"]);
  for (const name of readdirSync(folder)) assert.equal(statSync(join(folder, name)).mode & 0o777, 0o600, name);
  assertHidden(folder, secrets);
  await store.close();
  assertHidden(folder, secrets);
});

test("a spent SEQ is in the files before the store is closed", async (t) => {
  const { db, store } = await filled(t);
  await spend(store, imsiOf(0), 9);
  const copy = join(tempFolder(), "copy.db");
  for (const suffix of ["", "-wal", ".key"]) copyFileSync(db + suffix, copy + suffix);
  const recovered = await openStore({ db: copy });
  assert.equal((await spend(recovered, imsiOf(0), 1)).seq, 10);
  await recovered.close();
});

test("a key in the wrong row does not open, and the other rows still do", async (t) => {
  const { db, store } = await filled(t);
  const source = `SELECT sealed_key FROM subscribers WHERE imsi = '${imsiOf(1)}'`;
  execSql(db, `UPDATE subscribers SET sealed_key = (${source}) WHERE imsi = '${imsiOf(0)}'`);
  const [moved, intact] = await Promise.allSettled([spend(store, imsiOf(0), 1), spend(store, imsiOf(1), 1)]);
  assert.match(moved.reason.message, /key of 001010000000000 is damaged/);
  assert.equal(intact.value.seq, 1);
});

test("timers and reads go on while a write waits for another connection's lock", async (t) => {
  const { db, store } = await filled(t);
  const other = new Database(db);
  other.exec("BEGIN IMMEDIATE");
  const spending = spend(store, imsiOf(0), 1);
  assert.equal(await Promise.race([spending, sleep(20, "waiting")]), "waiting");
  assert.equal((await store.subscriber(imsiOf(0))).sqn, 0);
  other.exec("COMMIT");
  other.close();
  assert.equal((await spending).seq, 1);
});

test("a wrong, damaged or missing master key is refused and never replaced", async (t) => {
  const { db, store } = await filled(t);
  await store.close();
  const keyFile = `${db}.key`;
  const masterKey = Buffer.from(readFileSync(keyFile, "utf8").split("\n")[1], "hex");
  await assert.rejects(openStore({ db, masterKey: Buffer.alloc(32) }), { code: "master-key", message: /wrong/ });
  writeFileSync(keyFile, "muster-master-key 1\nabc\n");
  await assert.rejects(openStore({ db }), /not a Muster master key file/);
  writeFileSync(keyFile, "muster-master-key 2\n");
  await assert.rejects(openStore({ db }), { code: "unsupported-version" });
  rmSync(keyFile);
  await assert.rejects(openStore({ db, create: true }), { code: "master-key", message: /missing/ });
  assert.ok(!existsSync(keyFile));
  await (await openStore({ db, masterKey })).close();
});

test("a newer schema is refused", async (t) => {
  const { db, store } = await filled(t);
  await store.close();
  execSql(db, "PRAGMA user_version = 999");
  await assert.rejects(openStore({ db }), { code: "unsupported-version", message: /version 999/ });
});

test("a file that is not ours is refused and left as it was", async () => {
  const folder = tempFolder();
  writeFileSync(join(folder, "text"), "some notes\n".repeat(100));
  execSql(join(folder, "other"), "CREATE TABLE subscribers (imsi)");
  for (const db of [join(folder, "text"), join(folder, "other")]) {
    const before = readFileSync(db);
    await assert.rejects(openStore({ db, create: true }), /is not a Muster database/);
    assert.deepEqual(readFileSync(db), before);
  }
  await assert.rejects(openStore({ db: join(folder, "absent") }), { code: "not-found" });
  await assert.rejects(openStore({ db: join(folder, "no", "db"), create: true }), /folder does not exist/);
  assert.deepEqual(readdirSync(folder).sort(), ["other", "text"]);
});
