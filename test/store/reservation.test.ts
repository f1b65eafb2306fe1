import assert from "node:assert/strict";
import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import Database from "libsql";
import { seqOf, sqnOf } from "../../src/crypto/vector.ts";
import { openStore } from "../../src/store/open.ts";
import { tempFolder } from "../support/cli.ts";
import { eventually } from "../support/s6a.ts";
import { fleet, imsiOf, POLICY, spend, subscriber } from "./suite.ts";

const masterKey = Buffer.alloc(32, 7);
/** One call starts a storm, and only closing the store ends it. */
const ENDLESS = { calls: 0, tickMs: 2, maxUnwritten: 1000, retryMs: 0 };
const CALM = { ...ENDLESS, calls: Number.POSITIVE_INFINITY };

function holder(db) {
  const connection = new Database(db);
  const row = connection.prepare("SELECT holder FROM sqn_reserve").get();
  connection.close();
  return row?.holder;
}

/** A store in a storm, whose subscriber 0 has used SEQ 1. */
async function storming(t, stormTiming = ENDLESS) {
  const db = join(tempFolder(), "home.db");
  const open = async (timing = CALM, path = db) => {
    const store = await openStore({ db: path, create: true, masterKey, stormTiming: timing });
    t.after(() => store.close());
    return store;
  };
  const store = await open(stormTiming);
  await store.putSubscribers(fleet(8));
  await spend(store, imsiOf(0), 1);
  await store.checkWritable();
  assert.ok(holder(db));
  return { db, store, open };
}

const storedSeq = async (store, n) => seqOf((await store.subscriber(imsiOf(n))).sqn);

/** What a crash at this moment would leave. */
function crashed(db) {
  const copy = join(tempFolder(), "copy.db");
  for (const suffix of ["", "-wal"]) copyFileSync(db + suffix, copy + suffix);
  return copy;
}

test("in a storm SEQs follow by one without a write, and a crash skips ahead of them all", async (t) => {
  const { db, store, open } = await storming(t);
  const other = new Database(db);
  other.exec("BEGIN IMMEDIATE");
  for (let seq = 1; seq <= 255; seq++) assert.equal((await spend(store, imsiOf(1), 1)).seq, seq);
  const beyond = spend(store, imsiOf(1), 1);
  assert.equal(await Promise.race([beyond, sleep(20, "waiting")]), "waiting");
  assert.equal((await spend(await open(CALM, crashed(db)), imsiOf(1), 1)).seq, 257);
  other.exec("COMMIT");
  other.close();
  const { seq } = await beyond;
  assert.ok(seq > 255);
  assert.ok((await spend(await open(CALM, crashed(db)), imsiOf(1), 1)).seq > seq);
});

test("when the storm ends, each stored SQN is the last one used, or as imported", async (t) => {
  const { db, store } = await storming(t, { ...ENDLESS, calls: 1, tickMs: 300 });
  await spend(store, imsiOf(1), 5);
  await eventually(() => !holder(db), "the release");
  assert.deepEqual([await storedSeq(store, 0), await storedSeq(store, 1), await storedSeq(store, 2)], [1, 5, 0]);
});

test("another process's changes count at once in a storm", async (t) => {
  const { store, open } = await storming(t);
  const other = await open();
  for (const n of [1, 1, 2, 2]) await spend(store, imsiOf(n), 1);
  await other.setEnabled(imsiOf(1), false);
  assert.equal(await spend(store, imsiOf(1), 1), undefined);
  await spend(store, imsiOf(2), 1);
  await other.createGroup("g", POLICY, { imsis: [imsiOf(2)] });
  assert.deepEqual((await spend(store, imsiOf(2), 1)).policy, POLICY);
  await other.putSubscribers([{ ...subscriber(9), imsi: imsiOf(2) }, subscriber(20, { sqn: sqnOf(4, 3) })]);
  assert.equal((await other.subscriber(imsiOf(20))).sqn, sqnOf(4, 3));
  assert.deepEqual((await spend(store, imsiOf(2), 1)).key.k, subscriber(9).key.k);
});

test("a resynchronisation in a storm raises SEQ, and lowers one that is out of the USIM's reach", async (t) => {
  const { store } = await storming(t);
  assert.equal((await spend(store, imsiOf(1), 1, 2 ** 29)).seq, 2 ** 29 + 1);
  assert.equal((await spend(store, imsiOf(1), 1)).seq, 2 ** 29 + 2);
  assert.equal((await spend(store, imsiOf(1), 1, 10)).seq, 11);
  assert.ok((await spend(store, imsiOf(1), 1)).seq < 1000);
});

test("no SEQ comes twice or too low, whatever two homes, removals, restarts and crashes do", async (t) => {
  const who = { n: fc.nat(3), home: fc.constantFrom(0, 0, 0, 0, 1) };
  const spending = fc.record({ ...who, count: fc.constantFrom(1, 1, 32, 200), resync: fc.nat(9) });
  const step = fc.oneof(
    { weight: 12, arbitrary: fc.array(spending, { minLength: 1, maxLength: 6 }) },
    { weight: 4, arbitrary: fc.constantFrom("pause", "pause", "replace", "restart", "crash") },
  );
  const timing = { ...ENDLESS, tickMs: 1, maxUnwritten: 2 };
  const property = fc.asyncProperty(fc.array(step, { minLength: 40, maxLength: 60 }), async (steps) => {
    const { db, store, open } = await storming(t, timing);
    const homes = [store, await open(timing)];
    const highest = [1, 0, 0, 0];
    for (const step of steps) {
      if (step === "pause") await sleep(3);
      else if (step === "replace") {
        await homes[1].removeSubscriber(imsiOf(2));
        await homes[1].putSubscribers([subscriber(2)]);
      } else if (step === "restart") {
        await homes[0].close();
        homes[0] = await open(timing);
      } else if (step === "crash") {
        // A third process sees what a crash would leave.
        const witness = await open();
        for (const [n, seq] of highest.entries()) assert.ok((await storedSeq(witness, n)) >= seq);
        await witness.close();
      } else {
        const asked = step.map(async ({ n, home, count, resync }) => {
          const usimSeq = resync === 0 ? highest[n] + 100 : undefined;
          return { n, count, ...(await spend(homes[home], imsiOf(n), count, usimSeq)) };
        });
        for (const { n, count, seq } of (await Promise.all(asked)).sort((a, b) => a.seq - b.seq)) {
          assert.ok(seq > highest[n], `SEQ ${seq} after ${highest[n]}`);
          highest[n] = seq + count - 1;
        }
      }
    }
    for (const home of homes) await home.close();
    const after = await open(CALM, db);
    for (const [n, seq] of highest.entries()) assert.ok((await storedSeq(after, n)) >= seq);
  });
  await fc.assert(property, { seed: 7, numRuns: 12 });
});
