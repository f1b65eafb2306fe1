import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate as nextTurn } from "node:timers/promises";
import { Intake, READS_PER_TURN } from "../../src/wire/intake.ts";

test("under an endless flood the backlog stays bounded, and every datagram is handled once and in order", async () => {
  let [added, handled, most] = [0, 0, 0];
  const intake = new Intake((_, number) => assert.equal(number, handled++));
  const datagram = Buffer.alloc(60_000);
  for (let turn = 0; turn < 200; turn++) {
    for (let read = 0; read < READS_PER_TURN; read++) intake.add(datagram, added++);
    most = Math.max(most, added - handled);
    await nextTurn();
  }
  assert.ok(most > 4 * READS_PER_TURN && most * datagram.length < 25e6, `${most} waited`);
  for (let turn = 0; turn < 20; turn++) await nextTurn();
  assert.equal(handled, added);
});
