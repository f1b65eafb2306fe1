import assert from "node:assert/strict";
import { existsSync, readdirSync, readlinkSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import Database from "libsql";
import { backUp } from "../../src/store/maintenance.ts";
import { openStore } from "../../src/store/open.ts";
import { SqliteDriver } from "../../src/store/sql/sqlite.ts";
import { Connection } from "../../src/store/sql/sqlite-file.ts";
import { tempFolder } from "../support/cli.ts";
import { fill, MASTER_KEY } from "../support/crashes.ts";
import { homeOn } from "../support/home-on.ts";
import { connectMme, result } from "../support/s6a.ts";
import { execSql } from "./files.ts";
import { imsiOf } from "./suite.ts";

async function filled() {
  const db = join(tempFolder(), "home.db");
  await fill(db);
  return db;
}

test("while the database stays locked, ULRs and the AIRs behind them are refused together", {
  timeout: 15_000,
}, async (t) => {
  const db = await filled();
  const { address } = await homeOn(t, db);
  const mmes = await Promise.all(["a", "b", "c", "d"].map((name) => connectMme(t, address, `${name}.test`)));
  await mmes[0].air(imsiOf(0));
  const other = new Database(db);
  other.exec("BEGIN IMMEDIATE");
  const answers = await Promise.all(mmes.flatMap((mme, n) => [mme.ulr(imsiOf(n)), mme.air(imsiOf(n))]));
  other.exec("COMMIT");
  other.close();
  assert.deepEqual(new Set(answers.map(result)), new Set(["3gpp-4181"]));
  assert.equal(result(await mmes[0].air(imsiOf(0))), 2001);
});

test("the log is checkpointed only under the write lock, so never while a writer restarts it", async (t) => {
  const db = await filled();
  const other = new Database(db);
  const locked = [];
  for (const name of ["exec", "execAside"]) {
    const original = Connection.prototype[name];
    t.mock.method(Connection.prototype, name, function (sql) {
      if (sql.includes("wal_checkpoint")) {
        try {
          other.exec("BEGIN IMMEDIATE; ROLLBACK");
          locked.push(false);
        } catch (error) {
          locked.push(error.code === "SQLITE_BUSY");
        }
      }
      return original.call(this, sql);
    });
  }
  const driver = new SqliteDriver(db, false, 5000);
  const pragma = async (name) => (await driver.write((tx) => tx.get(`PRAGMA ${name}`)))[0];
  assert.deepEqual(await Promise.all(["wal_autocheckpoint", "synchronous", "fullfsync"].map(pragma)), [0, 2, 1]);
  await driver.write((tx) => tx.run("CREATE TABLE filler AS SELECT zeroblob(1) AS content"));
  for (let n = 0; n < 20; n++) {
    await driver.write((tx) => tx.run("UPDATE filler SET content = randomblob(1000000)"));
    assert.ok(statSync(`${db}-wal`).size < 6 << 20, "the log does not grow");
  }
  await driver.close();
  assert.deepEqual(other.prepare("PRAGMA integrity_check").raw().all(), [["ok"]]);
  other.close();
  assert.ok(locked.length > 3 && locked.every(Boolean), String(locked));
});

test("a backup closes its files before it moves or deletes them", { skip: !existsSync("/proc/self/fd") }, async () => {
  const db = await filled();
  await backUp({ from: db, to: `${db}.backup` });
  const open = readdirSync("/proc/self/fd")
    .map((fd) => `/proc/self/fd/${fd}`)
    .flatMap((link) => (existsSync(link) ? readlinkSync(link) : []));
  assert.deepEqual(
    open.filter((path) => path.startsWith(dirname(db))),
    [],
  );
});

test("a large backlog is counted off the event loop, and not again for every scrape", async (t) => {
  const db = await filled();
  const store = await openStore({ db, masterKey: MASTER_KEY });
  t.after(() => store.close());
  const add = (node, count) =>
    execSql(
      db,
      `WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${count})
       INSERT INTO deliveries (subject, node, kind, target, flags, since, due) SELECT i, '${node}', 'cancel', '', 0, i, 0 FROM n`,
    );
  const counts = async () => (await store.deliveries.backlog()).map(({ count }) => count);
  let now = 0;
  t.mock.method(performance, "now", () => now);
  add("a", 2);
  assert.deepEqual(await counts(), [2]);
  add("b", 20_000);
  let turned = false;
  setImmediate(() => (turned = true));
  assert.deepEqual([await counts(), turned], [[2, 20_000], true]);
  add("c", 1);
  assert.deepEqual(await counts(), [2, 20_000]);
  now += 1100;
  assert.deepEqual(await counts(), [2, 20_000, 1]);
});
