import assert from "node:assert/strict";
import { createHmac } from "node:crypto";
import { test } from "node:test";
import { checkOf, countedId, searchedId } from "../../src/protocols/lease2-aka/keys.ts";
import { Miss, Request } from "../../src/protocols/lease2-aka/messages.ts";
import { confirm, firstState, takeId } from "../../src/protocols/lease2-aka/state.ts";
import { assertAllIn, decode, openWorld, typesOf } from "../support/world.ts";

// Checks that no honest run needs, and that `npm run mutants` would otherwise take out unnoticed.

const [LEASE, SHARE] = [Buffer.alloc(16, 1), Buffer.alloc(32, 2)];

test("a searched identity and a lease's check are HMACs under their own labels", () => {
  const framed = (part) => Buffer.concat([Buffer.of(0, 0, 0, part.length), Buffer.from(part)]);
  const mac = (...parts) =>
    createHmac("sha256", LEASE)
      .update(Buffer.concat(parts.map(framed)))
      .digest();
  assert.deepEqual(searchedId(LEASE, SHARE), mac("lease2 search", SHARE).subarray(0, 10));
  assert.deepEqual(checkOf(LEASE), mac("lease2 check").subarray(0, 8));
});

test("a miss that does not echo the request costs the device no identity", async (t) => {
  const world = await openWorld(t, "lease2-aka", 1);
  const { term } = world.devices[0].credentials.protocols["lease2-aka"];
  world.tamper = (packet) => {
    world.tamper = undefined;
    world.inject({ ...packet, link: "downlink", pdu: Miss.encode({ echo: Buffer.alloc(4), term }) });
    return [packet.pdu];
  };
  await assertAllIn(world);
  assert.equal(typesOf(world.log).filter((type) => type === "Lease2Request").length, 1);
});

test("the node compares the whole of a counted identity, and not only what its index holds", async (t) => {
  const world = await openWorld(t, "lease2-aka", 1);
  world.tamper = (packet) => {
    world.tamper = undefined;
    const request = decode(packet);
    return [Request.encode({ ...request, id: Buffer.from(request.id).fill(request.id[9] ^ 1, 9) })];
  };
  await assertAllIn(world);
  assert.equal(typesOf(world.log)[1], "Lease2Miss");
});

test("each network has its own counter and its own assigned identity", () => {
  const term = { epoch: 20_000, seconds: 86_400, keyVersion: 0 };
  const io = { state: firstState({ term, clock: true, maxJump: 1, homeKey: SHARE }) };
  const at = (network) => Object.assign(io, { snId: Buffer.alloc(3, network) });
  for (const network of [1, 2]) assert.deepEqual(takeId(at(network), term, LEASE, SHARE), countedId(LEASE, 0));
  for (const network of [1, 2]) confirm(at(network), term, Buffer.alloc(10, network));
  for (const network of [1, 2]) assert.deepEqual(takeId(at(network), term, LEASE, SHARE), Buffer.alloc(10, network));
});

test("a late key for one member is not used for a message to another", async (t) => {
  const world = await openWorld(t, "lease2-aka", 3);
  await assertAllIn(world);
  const late = [];
  world.tamper = (packet) => (packet.link === "downlink" && late.push(packet) ? [] : [packet.pdu]);
  await assert.rejects(world.env.until(world.devices[0].sendToPeer(1, "for 1")), /did not answer/);
  world.tamper = undefined;
  world.inject(late.at(-1));
  await world.env.until(world.devices[0].sendToPeer(2, "for 2"));
  assert.deepEqual(
    world.peerMessages.map(({ device }) => device),
    [2],
  );
});
