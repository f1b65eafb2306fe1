import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { assertAllIn, openWorld } from "../support/world.ts";

test("the channel carries data both ways, ciphered, once, and in segments when long", async (t) => {
  const world = await openWorld(t, "eps-aka", 1);
  await assertAllIn(world);
  const long = Buffer.alloc(5000, "reading");
  world.tamper = ({ pdu }) => [pdu, pdu];
  world.devices[0].send("short");
  world.devices[0].send(long);
  await world.env.advance(100);
  assert.deepEqual(
    world.received.map(({ data }) => data),
    [Buffer.from("short"), long],
  );
  assert.ok(world.log.every(({ pdu }) => pdu.length <= 1216 && !pdu.includes("reading")));
  assert.throws(() => world.devices[0].send(Buffer.alloc(60_001)), { code: "limit-exceeded" });
});

test("data whose header claims that it is not ciphered is dropped", async (t) => {
  const world = await openWorld(t, "eps-aka", 1);
  await assertAllIn(world);
  world.tamper = ({ pdu }) => [Buffer.concat([Buffer.of(0x17), pdu.subarray(1)])];
  world.devices[0].send("short");
  await world.env.advance(100);
  assert.deepEqual(world.received, []);
  assert.equal(world.site.node.counters.unexpected, 1);
});

test("either end can detach", async (t) => {
  const world = await openWorld(t, "eps-aka", 2);
  await assertAllIn(world);
  world.devices[0].detach();
  world.sessions[1].session.detach();
  await world.env.advance(100);
  assert.equal(world.site.node.sessions.size, 0);
  assert.equal(world.devices[1].attached, false);
  assert.throws(() => world.sessions[0].session.send("late"), { code: "not-attached" });
});

test("a forged attach request does not end the session at its address", async (t) => {
  const world = await openWorld(t, "eps-aka", 1);
  await assertAllIn(world);
  world.inject(world.log[0]);
  await world.env.advance(1000);
  world.devices[0].send("still here");
  await world.env.advance(100);
  assert.equal(world.received.length, 1);
});

test("half-open attaches are bounded", async (t) => {
  const world = await openWorld(t, "eps-aka", 1);
  const site = world.addSite({ maxHalfOpen: 10 });
  world.moveTo(site);
  await assertAllIn(world);
  for (let device = 100; device < 150; device++) world.inject({ ...world.log[0], device });
  await world.env.advance(1000);
  assert.deepEqual([site.node.halfOpen, site.node.counters.evicted], [10, 40]);
});

test("truncated and random PDUs are counted, and harm neither end", async (t) => {
  const world = await openWorld(t, "tree-aka", 2);
  await assertAllIn(world);
  const genuine = [...world.log];
  const noise = fc.sample(fc.uint8Array({ maxLength: 60 }), { seed: 1, numRuns: 500 });
  const pdus = [
    ...genuine.flatMap(({ pdu }) => Array.from(pdu, (_, length) => pdu.subarray(0, length))),
    ...noise.flatMap((bytes) => [
      Buffer.from(bytes),
      Buffer.of(0x07, 0x7f, 1, ...bytes),
      Buffer.of(0x07, 0x41, ...bytes),
    ]),
  ];
  for (const pdu of pdus)
    for (const link of ["uplink", "downlink"]) world.inject({ link, site: world.site, device: 0, pdu });
  await world.env.advance(100);
  const { malformed, unexpected } = world.site.node.counters;
  assert.ok(malformed > 500 && malformed + unexpected > pdus.length - 10);
  assert.ok(world.devices[0].dropped > pdus.length - 10);
  await assertAllIn(world);
});
