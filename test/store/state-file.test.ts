import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import fc from "fast-check";
import { openStore } from "../../src/store/open.ts";
import { Connection } from "../../src/store/sql/sqlite-file.ts";
import { openStateFile } from "../../src/visited/state-file.ts";
import { tempFolder } from "../support/cli.ts";
import { assertHidden } from "./files.ts";

const masterKey = Buffer.alloc(32, 1);
const entry = (n, expiresAt = 1000) => ({ key: `device ${n}`, value: { n, key: Buffer.of(n & 255) }, expiresAt });

test("keeps puts and deletes across a reopening, and drops the expired", () => {
  const path = join(tempFolder(), "state");
  const many = Array.from({ length: 600 }, (_, n) => entry(n + 10));
  const first = openStateFile({ path });
  first.write([entry(1), entry(2), entry(3, 500), entry(4, Number.POSITIVE_INFINITY), ...many], []);
  first.write([entry(1, 2000.5)], ["device 1", "device 2", "never there"]);
  first.close();
  assert.throws(() => first.write([], []), { code: "closed" });
  const second = openStateFile({ path });
  const byKey = (entries) => new Map([...entries].map((one) => [one.key, one]));
  const expected = byKey([entry(1, 2000.5), entry(4, Number.POSITIVE_INFINITY), ...many]);
  assert.deepEqual(byKey(second.load(500)), expected);
  assert.deepEqual(byKey(second.load(0)), expected);
  second.close();
});

test("a write that fails changes nothing", () => {
  const file = openStateFile({ path: join(tempFolder(), "state"), masterKey });
  file.write([entry(1)], []);
  assert.throws(() => file.write([entry(2), { ...entry(3), value: 1n }], ["device 1"]), TypeError);
  assert.deepEqual([...file.load(0)], [entry(1)]);
  file.close();
});

test("neither keys nor values can be read at rest", () => {
  const folder = tempFolder();
  const [key, value] = ["001010000000042", Buffer.from("the session's own key")];
  const file = openStateFile({ path: join(folder, "state"), masterKey });
  file.write([{ key, value, expiresAt: 1 }], []);
  assertHidden(folder, [Buffer.from(key), value]);
  file.close();
});

test("refuses a second user, a wrong or missing key, and a database", async () => {
  const folder = tempFolder();
  const path = join(folder, "state");
  const file = openStateFile({ path, masterKey });
  assert.throws(() => openStateFile({ path, masterKey }), { code: "busy", message: /in use/ });
  file.close();
  assert.throws(() => openStateFile({ path, masterKey: Buffer.alloc(32) }), /wrong master key/);
  assert.throws(() => openStateFile({ path, keyFile: join(folder, "absent") }), /is missing/);
  openStateFile({ path, masterKey }).close();
  const db = join(folder, "home.db");
  await (await openStore({ db, masterKey, create: true })).close();
  assert.throws(() => openStateFile({ path: db, masterKey }), /not a Muster state file/);
});

test("with a journal, a reopened file has the last commit, wherever a fold had got to", () => {
  const keys = fc.uniqueArray(fc.nat(8), { maxLength: 4 });
  const step = fc.oneof(fc.tuple(keys, keys), fc.constantFrom("tidy", "tidy", "reopen", "reopen without", "bulk"));
  const property = fc.property(fc.array(step, { minLength: 8, maxLength: 16 }), (steps) => {
    const path = join(tempFolder(), "state");
    const expected = new Map();
    let file = openStateFile({ path, masterKey, journal: true });
    function write(numbers, deleted, at) {
      const puts = numbers.map((n) => entry(n, at % 3 ? 1000 + at : Number.POSITIVE_INFINITY));
      const deletes = deleted.map((n) => entry(n).key);
      file.write(puts, deletes);
      for (const key of deletes) expected.delete(key);
      for (const put of puts) expected.set(put.key, put);
    }
    for (const [at, each] of [...steps, "reopen"].entries()) {
      if (Array.isArray(each)) write(...each, at);
      else if (each === "tidy") file.tidy();
      else if (each === "bulk") write([1, 2, 3], Array(2100).fill(4), at);
      else {
        file.close();
        file = openStateFile({ path, masterKey, journal: each === "reopen" });
        const loaded = [...file.load(0)];
        assert.equal(loaded.length, expected.size);
        assert.deepEqual(new Map(loaded.map((one) => [one.key, one])), expected);
      }
    }
    file.close();
  });
  fc.assert(property, { seed: 1, numRuns: 12 });
});

test("a fold that is cut short loses nothing, and later commits overrule it", () => {
  const path = join(tempFolder(), "state");
  const many = Array.from({ length: 3000 }, (_, n) => entry(n));
  let file = openStateFile({ path, masterKey, journal: true });
  file.write(many.slice(0, 1500), []);
  file.write(many.slice(1500), []);
  // The first call sees a storm, and the second folds a part.
  file.tidy();
  file.tidy();
  file.write([entry(0, 2000), entry(2999, 2000)], ["device 1", "device 2998"]);
  const expected = [entry(0, 2000), ...many.slice(2, 2998), entry(2999, 2000)];
  for (let round = 0; round < 2; round++) {
    file.close();
    file = openStateFile({ path, masterKey, journal: true });
    assert.deepEqual(
      [...file.load(0)].sort((a, b) => a.value.n - b.value.n),
      expected,
    );
    file.tidy();
    file.tidy();
  }
  file.close();
  const db = new Connection(path);
  assert.deepEqual(db.get("SELECT count(*) FROM journal"), [0]);
  db.abandon();
});
