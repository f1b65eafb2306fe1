import assert from "node:assert/strict";
import { test } from "node:test";
import { counted } from "../../src/crypto/operations.ts";
import { contenderNamed, contenders } from "../../src/lab/contenders.ts";
import { runProtocol } from "../../src/lab/run.ts";
import { simpleScenario } from "../../src/lab/scenario.ts";

const run = (name, changes) => runProtocol(contenderNamed(name), simpleScenario(4, changes));

test("only the device's own operations count, in simulation and over sockets", async () => {
  for (const simulate of [true, false]) {
    const { operations, messages } = (await run("lease2-aka", { simulate })).device;
    assert.deepEqual([operations.x25519, messages], [2, { sent: 2, received: 2, local: 0 }]);
  }
  // The node builds an index of the group, and home derives every lease; neither may show.
  const [small, large] = [await run("lease2-aka"), await run("lease2-aka", { devices: 40, groupSize: 40 })];
  assert.deepEqual(small.device.operations, large.device.operations);
  assert.equal(counted, undefined);
});

test("the cost follows what happened in the run", async () => {
  const [plain, agreed] = [await run("lease-aka"), await run("lease-aka", { settings: ["lease-aka.x25519=true"] })];
  assert.deepEqual([plain.device.operations.x25519, agreed.device.operations.x25519], [0, 2]);
  const [home, moved] = [await run("lease2-aka"), await run("lease2-aka", { rounds: 2, networks: ["00102", "00103"] })];
  assert.ok(moved.device.storedBytes.mean > home.device.storedBytes.mean);
});

test("every protocol's messages add up to what the links carried", async () => {
  for (const { name } of contenders) {
    const { device, radioMessages, localMessages } = await run(name);
    const { sent, received, local } = device.messages;
    assert.deepEqual([4 * (sent + received), 4 * local], [radioMessages, localMessages], name);
    assert.ok(device.operations.hmac > 0 && device.storedBytes.max >= device.storedBytes.mean, name);
  }
});
