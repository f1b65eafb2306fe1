import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate as nextTurn } from "node:timers/promises";
import { Intake, READS_PER_TURN } from "../../src/wire/intake.ts";

test("under an endless flood the backlog stays bounded, and every datagram is handled once and in order", async () => {
  let [added, handled, most] = [0, 0, 0];
  const intake = new Intake((number) => assert.equal(number, handled++));
  const datagram = Buffer.alloc(60_000);
  for (let turn = 0; turn < 200; turn++) {
    for (let read = 0; read < READS_PER_TURN; read++) intake.add(added++, datagram);
    most = Math.max(most, added - handled);
    await nextTurn();
  }
  assert.ok(most > 4 * READS_PER_TURN && most * datagram.length < 25e6, `${most} waited`);
  for (let turn = 0; turn < 20; turn++) await nextTurn();
  assert.equal(handled, added);
});

test("attaches under way go first, new ones are never shut out, and a waiting copy is dropped", async () => {
  const handled = [];
  const [opener, other] = [Buffer.of(1), Buffer.of(2)];
  const intake = new Intake((from) => handled.push(from), { opens: (pdu) => pdu === opener });
  for (let n = 0; n < 1000; n++) intake.add(n, opener);
  intake.add(999, opener);
  for (let n = 0; n < 200; n++) intake.add("under way", other);
  for (let turn = 0; turn < 30; turn++) await nextTurn();
  assert.equal(handled.length, 1200);
  assert.equal(handled[0], "under way");
  assert.ok(handled.indexOf(0) < handled.lastIndexOf("under way"));
  assert.equal(handled.at(-1), 999);
  for (let n = 0; n < 1000; n++) intake.add(n, opener);
  for (let turn = 0; turn < 30; turn++) await nextTurn();
  assert.equal(handled.length, 2200);
});
