import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import fc from "fast-check";
import { sha256 } from "../../src/crypto/hash.ts";
import { akOf, iterate, narrow, seedsOf } from "../../src/protocols/rb-aka/chains.ts";
import { Challenge, Grant } from "../../src/protocols/rb-aka/messages.ts";
import { sweep } from "../support/sweeps.ts";
import { assertAllIn, decode, find, homeRequests, openWorld, typesOf } from "../support/world.ts";

const HOUR = 3_600_000;
const seeds = seedsOf(
  { root: randomBytes(32), imsi: "001010000000001", snId: Buffer.alloc(3), gXY: randomBytes(32) },
  0,
  24,
);
/** The paper counts a zone's slots from 1. */
const published = (t) => sha256(iterate(seeds.a, t - 1), iterate(seeds.b, 24 - t));

function skew(world, id, ms) {
  const { env } = world;
  world.devices[id].setting.env = { now: () => env.now() + ms, random: env.random, setTimer: env.setTimer.bind(env) };
}
const advanceTo = (world, period, offset) =>
  world.env[sweep("skip", "advance")](period - (world.env.now() % period) + offset);

test("the worked example: slots 9 to 12 of 24 have AT_a = h^8(Seed_a) and AT_b = h^12(Seed_b)", () => {
  const span = narrow(seeds, 8, 11);
  assert.deepEqual([span.a, span.b], [iterate(seeds.a, 8), iterate(seeds.b, 12)]);
  for (const t of [9, 10, 11, 12]) assert.deepEqual(akOf([span], t - 1), published(t));
  const reachable = new Set();
  for (let i = 0; i <= 24; i++) {
    for (let j = 0; j <= 24; j++) reachable.add(sha256(iterate(span.a, i), iterate(span.b, j)).toString("hex"));
  }
  const opened = Array.from({ length: 24 }, (_, at) => at + 1).filter((t) =>
    reachable.has(published(t).toString("hex")),
  );
  assert.deepEqual(opened, [9, 10, 11, 12]);
});

test("any range opens its own slots and no others", () => {
  const slot = fc.integer({ min: 0, max: 23 });
  const property = fc.property(slot, slot, slot, (x, y, asked) => {
    const [first, last] = [Math.min(x, y), Math.max(x, y)];
    const inside = first <= asked && asked <= last;
    assert.deepEqual(akOf([narrow(seeds, first, last)], asked), inside ? published(asked + 1) : undefined);
  });
  fc.assert(property, { seed: 5 });
});

test("one grant serves every slot of its range, across the edge of a zone, and no longer", async (t) => {
  const world = await openWorld(t, "rb-aka", 1);
  for (let hour = 0; hour <= 24; hour += 3) {
    await assertAllIn(world);
    await world.env[sweep("skip", "advance")](3 * HOUR);
  }
  assert.equal(homeRequests(world), 1);
  await assertAllIn(world);
  assert.equal(homeRequests(world), 2);
});

test("the policy sets the range", async (t) => {
  const world = await openWorld(t, "rb-aka", 1, { policy: { grantSeconds: 3 * 3600 } });
  await assertAllIn(world);
  const { first, last, z } = decode(find(world.log, "RbGrant")).range;
  assert.deepEqual([(first % z) + 1, (last % z) + 1], [11, 14]);
});

for (const [edge, period] of [
  ["slot", HOUR],
  ["zone", 24 * HOUR],
]) {
  for (const ms of [-200_000, 200_000]) {
    test(`a clock that is ${ms / 1000} s out works at the edge of a ${edge}`, async (t) => {
      const world = await openWorld(t, "rb-aka", 2);
      for (const id of [0, 1]) skew(world, id, ms);
      await assertAllIn(world, [world.devices[0]]);
      await advanceTo(world, period, -ms / 2);
      await assertAllIn(world);
      assert.equal(homeRequests(world), 2);
    });
  }
}

test("a clock that is hours out is named as the cause", async (t) => {
  const world = await openWorld(t, "rb-aka", 1);
  skew(world, 0, 3 * HOUR);
  assert.ok((await world.attach())[0]);
  assert.match(world.refusals[0].error.message, /clock is out/);
});

for (const repaired of [false, true]) {
  const open = (t, repair) => openWorld(t, "rb-aka", 1, { off: repaired ? [] : [repair] });
  const mode = repaired ? "with" : "without";

  test(`${mode} cover-grant, a changed range is ${repaired ? "refused" : "accepted"}`, async (t) => {
    const world = await open(t, "cover-grant");
    world.tamper = (packet) => {
      const message = decode(packet);
      if (message.type !== "RbGrant") return [packet.pdu];
      world.tamper = undefined;
      return [Grant.encode({ ...message, range: { ...message.range, last: message.range.first } })];
    };
    await assertAllIn(world);
    await world.env.advance(2 * HOUR);
    await assertAllIn(world);
    assert.equal(homeRequests(world), repaired ? 1 : 2);
  });

  test(`${mode} fixed-lengths, a long R_MS is ${repaired ? "refused" : "answered"}`, async (t) => {
    const world = await open(t, "fixed-lengths");
    await assertAllIn(world);
    const { slot } = decode(find(world.log.splice(0), "RbFirstChallenge"));
    const pdu = Challenge.encode({ imsi: world.devices[0].credentials.imsi, slot, rMs: Buffer.alloc(32) });
    world.inject({ link: "uplink", site: world.site, device: 9, pdu });
    await world.env.advance(100);
    assert.deepEqual(typesOf(world.log), [repaired ? "AuthenticationReject" : "RbResponse"]);
  });
}

test("a key that is replaced while home reads the group earns no grant", async (t) => {
  const world = await openWorld(t, "rb-aka", 1);
  const { store } = world.simulation;
  const { imsi, key } = world.devices[0].credentials;
  const { group } = store;
  store.group = async (gid) => {
    store.group = group;
    await store.putSubscribers([{ imsi, key: { ...key, k: randomBytes(16) }, amf: 0x8000, sqn: 0 }]);
    return group(gid);
  };
  const [error] = await world.attach();
  assert.equal(error?.code, "authentication-failed");
  assert.deepEqual(await store.grants({ limit: 1 }), []);
});
