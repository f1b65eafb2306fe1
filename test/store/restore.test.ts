import assert from "node:assert/strict";
import { copyFileSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { seqOf, sqnOf } from "../../src/crypto/vector.ts";
import { backUp, rotateMasterKey, transfer } from "../../src/store/maintenance.ts";
import { openStore, withStore } from "../../src/store/open.ts";
import { releasedFiles } from "../compat/fixtures.ts";
import { muster, tempFolder } from "../support/cli.ts";
import { fleet, imsiOf, spend, subscriber } from "./suite.ts";

delete process.env.MUSTER_MASTER_KEY;
delete process.env.MUSTER_KEY_FILE;

const HOUR = 3_600_000;

async function backedUp() {
  const folder = tempFolder();
  const [db, backup, keyFile] = ["home.db", "backup.db", "home.db.key"].map((name) => join(folder, name));
  await withStore({ db, create: true }, (store) => store.putSubscribers(fleet(3)));
  await backUp({ from: db, to: backup });
  return { folder, db, backup, keyFile };
}

async function restored(t, { backup, keyFile }) {
  const db = join(tempFolder(), "home.db");
  await transfer({ from: backup, to: db, keyFile }, "restore");
  const store = await openStore({ db, keyFile });
  t.after(() => store.close());
  return { db, store };
}

const nextSeq = async (store, n) => (await spend(store, imsiOf(n), 1)).seq;

test("a restore that is refused for a wrong key leaves nothing, and the right one then works", async () => {
  const [{ backup, keyFile }, other, folder] = [await backedUp(), await backedUp(), tempFolder()];
  const restore = (key) =>
    muster(["db", "restore", "--from", backup, "--db", "new.db", "--key-file", key], { cwd: folder });
  assert.match((await restore(other.keyFile)).stderr, /wrong master key/);
  assert.deepEqual(readdirSync(folder), []);
  assert.match((await restore(keyFile)).stdout, /Restored 3 subscribers/);
  assert.deepEqual(readdirSync(folder), ["new.db"]);
});

test("no other failed command leaves a database, key, draft or log behind", async () => {
  const { folder, db, backup, keyFile } = await backedUp();
  const [to, text] = [join(folder, "new.db"), join(folder, "text")];
  writeFileSync(text, "some notes\n".repeat(100));
  const before = readdirSync(folder);
  assert.deepEqual(before, ["backup.db", "home.db", "home.db.key", "text"]);
  const onCopied = () => assert.fail("the disk is full");
  const badImport = (store) => store.putSubscribers([...fleet(2100), subscriber(1, { amf: -1 })]);
  for (const [fail, cause] of [
    [() => transfer({ from: backup, to }, "restore"), /missing/],
    [() => transfer({ from: text, to, keyFile }, "restore"), /not a Muster/],
    [() => transfer({ from: `${backup}.absent`, to, keyFile }, "restore"), /absent/],
    [() => transfer({ from: backup, to, keyFile, onCopied }, "restore"), /disk is full/],
    [() => transfer({ from: backup, to: db, keyFile }, "restore"), /holds Muster data already/],
    [() => transfer({ from: db, to, keyFile: text }, "move"), /not a Muster master key/],
    [() => transfer({ from: db, to, onCopied }, "move"), /disk is full/],
    [() => backUp({ from: db, to, onCopied }), /disk is full/],
    [() => rotateMasterKey({ db, keyFile: text, newKeyFile: to }), /not a Muster master key/],
    [() => withStore({ db: to, create: true }, badImport), /AMF/],
    [() => withStore({ db, create: true }, badImport), /AMF/],
    [() => openStore({ db: to, create: true, keyFile: text }), /not a Muster master key/],
    [() => openStore({ db: to, create: true, keyFile: join(text, "key") }), /key/],
  ]) {
    await assert.rejects(fail, cause);
    assert.deepEqual(readdirSync(folder), before, String(fail));
  }
  assert.equal(await withStore({ db }, (store) => nextSeq(store, 0)), 1);
});

test("a failed command keeps a new database that another process has begun to use", async () => {
  const db = join(tempFolder(), "home.db");
  const failing = withStore({ db, create: true }, async () => {
    await withStore({ db }, (store) => store.putSubscribers(fleet(1)));
    assert.fail("too late");
  });
  await assert.rejects(failing, /too late/);
  assert.equal(await withStore({ db }, (store) => nextSeq(store, 0)), 1);
});

test("what a killed restore leaves is not served, and takes the next restore", async () => {
  const { db: from, backup, keyFile } = await backedUp();
  const folder = join(tempFolder(), "killed");
  mkdirSync(folder);
  const [to, db] = [`${from}.new`, join(folder, "home.db")];
  const onCopied = () => {
    for (const suffix of ["", "-wal"]) copyFileSync(to + suffix, db + suffix);
  };
  await transfer({ from: backup, to, keyFile, onCopied }, "restore");
  await assert.rejects(openStore({ db, keyFile }), /holds no Muster data yet/);
  assert.equal((await transfer({ from: backup, to: db, keyFile }, "restore")).count, 3);
});

test("each later restore of one backup starts above what the earlier ones issued", async (t) => {
  t.mock.timers.enable({ apis: ["Date"], now: Date.UTC(2030, 0) });
  const files = await backedUp();
  let highest = 2 ** 20;
  for (const wait of [1, 1000, HOUR, 24 * HOUR, 60_000, 60 * 24 * HOUR]) {
    t.mock.timers.tick(wait);
    const { store } = await restored(t, files);
    const first = await nextSeq(store, 0);
    assert.ok(first > highest && first < 2 ** 28, `${first} after ${highest}`);
    for (let n = 0; n < 20; n++) highest = (await spend(store, imsiOf(0), 5)).seq + 4;
  }
});

test("the step grows for a backup of the first release too, which has no date", async (t) => {
  const file = releasedFiles(t);
  let now = Date.UTC(2030, 0);
  Date.now = () => now;
  async function firstSqn() {
    const { store } = await restored(t, { backup: file("backup.db"), keyFile: file("home.db.key") });
    for await (const { sqn } of store.subscribers()) return sqn;
  }
  const earlier = await firstSqn();
  now += HOUR;
  assert.equal(seqOf(await firstSqn()) - seqOf(earlier), 32 * 3600);
});

test("SIMs that were loaded after the backup get the step when they are loaded again, and only once", async (t) => {
  const files = await backedUp();
  const { db, store } = await restored(t, files);
  const sqnOfSim = async (of, n) => (await of.subscriber(imsiOf(n))).sqn;
  const step = await sqnOfSim(store, 0);
  const high = sqnOf(2 ** 30, 0);
  await store.putSubscribers([...fleet(300), subscriber(300, { sqn: high })]);
  assert.deepEqual(await Promise.all([0, 3, 299, 300].map((n) => sqnOfSim(store, n))), [step, step, step, high + step]);

  // As from an export.
  await store.removeSubscriber(imsiOf(4));
  await store.putSubscribers([3, 4].map((n) => subscriber(n, { sqn: step })));
  assert.deepEqual([await sqnOfSim(store, 3), await sqnOfSim(store, 4)], [step, step]);
  await assert.rejects(store.putSubscribers([subscriber(400, { sqn: -1 })]), /SQN must be/);

  await backUp({ from: db, to: `${db}.backup` });
  const again = await restored(t, { ...files, backup: `${db}.backup` });
  await again.store.putSubscribers([subscriber(500)]);
  assert.ok((await sqnOfSim(again.store, 500)) > 2 * step - sqnOf(2 ** 19, 0));
});
