import assert from "node:assert/strict";
import { test } from "node:test";
import { Miss, Request } from "../../src/protocols/lease2-aka/messages.ts";
import { assertAllIn, decode, openWorld, typesOf } from "../support/world.ts";

// The attack that models/lease2-aka-privacy.pv finds and the protocol's page admits, and how long it lasts.

/** A false cell draws two requests from the device with misses, and keeps them. Then the power fails. */
async function drawRequests(world, id) {
  const { term } = world.devices[id].credentials.protocols["lease2-aka"];
  const drawn = [];
  world.tamper = (packet) => {
    const { type, share } = decode(packet);
    if (type !== "Lease2Request") return [];
    drawn.push(packet);
    world.inject({ ...packet, link: "downlink", pdu: Miss.encode({ echo: share.subarray(0, 4), term }) });
    return [];
  };
  world.devices[id].attach(() => {});
  await world.env.advance(100);
  world.restartDevice(id);
  world.tamper = undefined;
  return drawn;
}

/** The node's answer to each device's second request, with the share changed. Only a searched identity depends on it. */
async function probe(world) {
  const answers = [];
  for (const id of world.devices.keys()) {
    const [, packet] = await drawRequests(world, id);
    const pdu = Request.encode({ ...decode(packet), share: world.env.random(32) });
    const [from, device] = [world.log.length, 1000 + world.log.length];
    world.inject({ ...packet, device, pdu });
    await world.env.advance(100);
    answers.push(typesOf(world.log.slice(from).filter((each) => each.device === device)).at(-1));
  }
  return answers;
}

test("a relay recognises a device that it has drained, until the device attaches in a later epoch", async (t) => {
  const world = await openWorld(t, "lease2-aka", 3);
  await assertAllIn(world);
  for (let meeting = 0; meeting < 5; meeting++) await drawRequests(world, 1);
  await assertAllIn(world);
  assert.deepEqual(await probe(world), ["Lease2Challenge", "Lease2Miss", "Lease2Challenge"]);

  await world.env.skip(86_400_000);
  await assertAllIn(world);
  assert.deepEqual(await probe(world), ["Lease2Challenge", "Lease2Challenge", "Lease2Challenge"]);
});
