import assert from "node:assert/strict";
import { test } from "node:test";
import { assertAllIn, find, openWorld } from "../support/world.ts";

async function open(t) {
  const world = await openWorld(t, "lease2-aka", 3);
  await assertAllIn(world);
  return world;
}

const send = (world, from, to, text) => world.env.until(world.devices[from].sendToPeer(to, text));
const delivered = (world) => world.peerMessages.map(({ device, slot, data }) => `${slot} to ${device}: ${data}`);

test("a message reaches its recipient alone and once, whichever PDU is lost, with home out of reach", async (t) => {
  for (let lost = 0; lost < 5; lost++) {
    const world = await open(t);
    world.simulation.homeUp = false;
    let count = 0;
    world.tamper = ({ pdu }) => (count++ === lost ? [] : [pdu, pdu]);
    await send(world, 2, 1, "valve open");
    assert.deepEqual(delivered(world), ["2 to 1: valve open"]);
    assert.ok(world.log.every(({ pdu }) => !pdu.includes("valve")));
  }
});

test("a recorded or changed message is not delivered, in this session or the next", async (t) => {
  const world = await open(t);
  await send(world, 0, 1, "once");
  const recorded = find(world.log, "Lease2PeerData");
  world.inject(recorded);
  await assertAllIn(world);
  world.inject(recorded);
  world.tamper = ({ link, pdu }) => [
    link === "local" ? Buffer.concat([pdu.subarray(0, -1), Buffer.of(~pdu.at(-1))]) : pdu,
  ];
  await assert.rejects(send(world, 0, 1, "changed"), { code: "timeout" });
  assert.deepEqual(delivered(world), ["0 to 1: once"]);
});

test("a member that is out can neither send nor be sent to", async (t) => {
  const world = await open(t);
  await world.simulation.store.removeMembers((await world.group()).gid, { imsis: [world.devices[1].credentials.imsi] });
  world.tamper = ({ device, link, pdu }) => (device === 1 && link === "downlink" ? [] : [pdu]);
  await world.env.until(world.simulation.pushChanges());
  await assert.rejects(send(world, 0, 1, "hello"), /slot 1 is not attached/);
  await assert.rejects(send(world, 1, 0, "hello"), /did not answer/);
  world.devices[2].detach();
  await assert.rejects(send(world, 2, 0, "hello"), /attach first/);
});
