import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { systemEnv } from "../../src/core/env.ts";
import { Vault } from "../../src/store/keys/vault.ts";
import { openDatabase, unlock } from "../../src/store/open.ts";
import { sqlStore } from "../../src/store/sql-store.ts";
import { Reservation } from "../../src/store/sqn/reservation.ts";
import { tempFolder } from "../support/cli.ts";
import { fleet, imsiOf, POLICY, subscriber } from "./suite.ts";

/** A reservation whose look-ups each run `meanwhile` between reading the database and being used. */
async function reserved(t, subscribers = fleet(4)) {
  const database = await openDatabase(join(tempFolder(), "home.db"), true);
  const { driver, name } = database;
  const { master, wrapped } = await unlock(database, { masterKey: Buffer.alloc(32, 7) }, true);
  const vault = new Vault(master, wrapped, name);
  const store = sqlStore(driver, vault, systemEnv);
  t.after(() => store.close());
  await store.putSubscribers(subscribers);
  const reservation = await Reservation.take(driver, vault);
  const made = { store, driver, reservation, serve, meanwhile: async () => {} };
  const getAside = driver.getAside.bind(driver);
  driver.getAside = async (...query) => {
    const row = await getAside(...query);
    await made.meanwhile();
    return row;
  };
  async function serve(...numbers) {
    const calls = numbers.map((n) => {
      const call = { imsi: imsiOf(n), count: 1, use: (range) => range, resolve() {} };
      return Object.assign(call, { reject: (error) => Object.assign(call, { result: error }) });
    });
    assert.deepEqual(await reservation.serve(calls), []);
    return calls.map(({ result }) => result);
  }
  return made;
}

test("each call gets its own record, among keys of other lengths, damaged ones and strangers", async (t) => {
  const tuak = { algorithm: "tuak", k: Buffer.alloc(32), opc: Buffer.alloc(32, 9), resBits: 64, iterations: 1 };
  const { store, driver, serve } = await reserved(t, [...fleet(4), subscriber(4, { key: tuak, amf: 0x9001 })]);
  await store.setEnabled(imsiOf(1), false);
  await store.createGroup("g", POLICY, { imsis: [imsiOf(0)] });
  await driver.write((tx) => tx.run("UPDATE subscribers SET sealed_key = x'00' WHERE imsi = ?", [imsiOf(2)]));
  const [stranger, fifth, disabled, damaged, member, last, again] = await serve(77, 4, 1, 2, 0, 3, 0);
  assert.deepEqual([stranger, disabled], [undefined, undefined]);
  assert.match(damaged.message, /damaged/);
  assert.deepEqual([fifth.key, fifth.amf], [tuak, 0x9001]);
  assert.deepEqual([member.key.k, member.policy], [subscriber(0).key.k, POLICY]);
  assert.deepEqual([last.key.k, last.policy], [subscriber(3).key.k, undefined]);
  assert.deepEqual([member.seq, again.seq], [1, 2]);
  assert.deepEqual(await serve(78), [undefined]);
});

test("a row that was read before a write-behind ended gives no SEQ twice", async (t) => {
  const made = await reserved(t);
  const before = made.serve(1);
  const overtaken = made.serve(1);
  let lookUps = 0;
  made.meanwhile = () => ++lookUps === 2 && before.then(() => made.reservation.writeBehind());
  assert.deepEqual([(await before)[0].seq, (await overtaken)[0].seq], [1, 2]);
  assert.equal(lookUps, 3);
});

test("a change during every look-up holds no call up, and counts for the next", async (t) => {
  const made = await reserved(t);
  let lookUps = 0;
  made.meanwhile = async () => {
    assert.ok(++lookUps < 10, "the call is read again and again");
    await made.store.setEnabled(imsiOf(3), lookUps % 2 === 0);
  };
  assert.equal((await made.serve(0))[0].seq, 1);
  assert.equal((await made.serve(0, 1))[0].seq, 2);
  made.meanwhile = () => made.store.setEnabled(imsiOf(2), false);
  await made.serve(2);
  assert.deepEqual(await made.serve(2), [undefined]);
});

test("batches that come during a look-up share the next, and a failed one stops none that follow", async (t) => {
  const made = await reserved(t, fleet(100));
  let lookUps = 0;
  made.meanwhile = () => assert.ok(++lookUps > 1, "the first fails");
  const [first, ...rest] = Array.from({ length: 50 }, (_, n) => made.serve(2 * n, 2 * n + 1));
  await assert.rejects(first, /the first fails/);
  const keys = (await Promise.all(rest)).flat().map(({ key }) => key.k);
  assert.deepEqual(
    keys,
    fleet(100)
      .slice(2)
      .map(({ key }) => key.k),
  );
  assert.equal(lookUps, 2);
});
