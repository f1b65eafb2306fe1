import assert from "node:assert/strict";
import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { openStore } from "../../src/store/open.ts";
import { muster, tempFolder } from "../support/cli.ts";
import { fleet, imsiOf, POLICY, spend } from "./suite.ts";

async function sqliteWithEverything(folder) {
  const db = join(folder, "home.db");
  const store = await openStore({ db, create: true, keyFile: `${db}.key` });
  await store.putSubscribers(fleet(3000));
  const { gid } = await store.createGroup("g", POLICY, { imsiPrefix: "00101" });
  await store.updateRecord(gid, "r", () => ({ secret: Buffer.from("abc") }));
  await spend(store, imsiOf(5), 3);
  await store.close();
  return { db, gid };
}

test("the master key rotates, and a rotation that was cut short loses nothing", async () => {
  const { db } = await sqliteWithEverything(tempFolder());
  const keyFile = `${db}.key`;
  const old = readFileSync(keyFile);
  const [, oldFile] = /now in (.*)\.$/m.exec((await muster(["db", "rotate-key", "--db", db])).stdout);
  assert.deepEqual(readFileSync(oldFile), old);
  await assert.rejects(openStore({ db, keyFile: oldFile }), /wrong master key/);
  renameSync(keyFile, `${keyFile}.new`);
  writeFileSync(keyFile, old);
  const store = await openStore({ db, keyFile });
  assert.deepEqual((await store.subscriber(imsiOf(7))).key, fleet(8)[7].key);
  await store.close();
});
