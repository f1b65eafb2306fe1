import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { openStore } from "../../src/store/open.ts";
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
