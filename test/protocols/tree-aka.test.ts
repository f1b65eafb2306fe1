import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { test } from "node:test";
import fc from "fast-check";
import { sqnArrayAt } from "../../src/crypto/usim.ts";
import { BLOCK, mirror, traverse } from "../../src/protocols/tree-aka/keys.ts";
import { highest, raise } from "../../src/protocols/tree-aka/ledger.ts";
import { TreeAttachRequest } from "../../src/protocols/tree-aka/messages.ts";
import { assertAllIn, decode, find, homeRequests, openWorld, typesOf } from "../support/world.ts";

const DERIVABLE = "AuthenticationRequestDerivable";
const usedN = (world) => world.log.map(decode).flatMap((message) => (message.type === DERIVABLE ? [message.n] : []));

test("a child is SHA-256 of its parent and 00 or ff, top bit first", () => {
  const child = (node, side) => createHash("sha256").update(node).update(Buffer.of(side)).digest().subarray(0, 16);
  const root = Buffer.alloc(16, 7);
  assert.deepEqual(traverse(root, 0b1000_0000_0000_0000, 0, 2), child(child(root, 0xff), 0x00));
  assert.deepEqual(traverse(traverse(root, 12345, 0, 5), 12345, 5, 16), traverse(root, 12345, 0, 16));
  for (const slot of [0, 1, 999, 65_536, 200_001]) assert.equal(mirror(mirror(slot)), slot);
});

test("the ledger agrees with a plain array", () => {
  const step = fc.tuple(fc.nat(15), fc.integer({ min: 1, max: 8 }), fc.nat(5));
  fc.assert(
    fc.property(fc.array(step), (steps) => {
      const plain = new Array(24).fill(0);
      let ledger = [];
      for (const [first, width, next] of steps) {
        ledger = raise(ledger, first, first + width, next);
        for (let path = first; path < first + width; path++) plain[path] = Math.max(plain[path], next);
      }
      assert.deepEqual(
        plain.map((_, path) => highest(ledger, path, path + 1)),
        plain,
      );
    }),
    { seed: 1 },
  );
});

for (const depth of [0, 1, 4]) {
  test(`a burst costs 2^${depth} requests at depth ${depth}`, async (t) => {
    const world = await openWorld(t, "tree-aka", 50, { settings: [`tree-aka.depth=${depth}`] });
    await assertAllIn(world);
    assert.equal(homeRequests(world), 2 ** depth);
    assert.equal(usedN(world).length, 50 - 2 ** depth);
  });
}

test("the depth can change at run time", async (t) => {
  const world = await openWorld(t, "tree-aka", 20, { policy: { grantSeconds: 60 } });
  await assertAllIn(world);
  const { gid, policy } = await world.group();
  await world.simulation.store.setPolicy(gid, { ...policy, settings: { "tree-aka": { depth: 2 } } });
  await world.env.advance(61_000);
  await assertAllIn(world);
  assert.equal(homeRequests(world), 1 + 4);
});

test("Case B names the member, and home gives its IMSI when asked", async (t) => {
  const world = await openWorld(t, "tree-aka", 3);
  await assertAllIn(world);
  const { session } = world.sessions.find((each) => each.session.identity.group.slot === 2);
  assert.equal(session.identity.imsi, undefined);
  assert.equal(await world.env.until(session.imsi()), world.devices[2].credentials.imsi);
  assert.equal(homeRequests(world), 1);
});

test("a device whose values run out gets new ones through Case A", async (t) => {
  const world = await openWorld(t, "tree-aka", 3, { settings: ["tree-aka.values=16"] });
  for (let round = 0; round < BLOCK + 2; round++) await assertAllIn(world);
  assert.deepEqual(
    world.devices.map(({ credentials }) => credentials.protocols["tree-aka"].from),
    [BLOCK, BLOCK, BLOCK],
  );
  const before = homeRequests(world);
  await assertAllIn(world);
  assert.equal(homeRequests(world), before);
});

test("damaged values are replaced, and Case A resynchronises", async (t) => {
  const world = await openWorld(t, "tree-aka", 2);
  const { credentials } = world.devices[1];
  credentials.protocols["tree-aka"].values.fill(0);
  credentials.sqnArray = sqnArrayAt(50_000);
  await assertAllIn(world);
  const before = homeRequests(world);
  await assertAllIn(world);
  assert.equal(homeRequests(world), before);
});

test("each block is granted once, and a device never returns to an older one", async (t) => {
  const world = await openWorld(t, "tree-aka", 2);
  for (const site of [world.site, world.addSite({ plmn: "99970" }), world.site]) {
    world.moveTo(site);
    await assertAllIn(world);
    await assertAllIn(world);
  }
  assert.deepEqual([...new Set(usedN(world).map((n) => Math.floor(n / BLOCK)))], [0, 1, 2]);
  assert.equal(world.devices[1].credentials.protocols["tree-aka"].from, 2 * BLOCK);
});

test("as published, the next serving node starts at the n that the last reported", async (t) => {
  const world = await openWorld(t, "tree-aka", 2, { off: ["fresh-blocks"] });
  for (let round = 0; round < 3; round++) await assertAllIn(world);
  await world.env.advance(11_000);
  world.log.length = 0;
  world.moveTo(world.addSite({ plmn: "99970" }));
  await assertAllIn(world);
  assert.deepEqual(usedN(world), [3]);
});

for (const [off, next] of [
  [[], 1],
  [["advance-on-proof"], 6],
]) {
  test(`five forged requests leave n at ${next} with [${off}] off`, async (t) => {
    const world = await openWorld(t, "tree-aka", 2, { off });
    await assertAllIn(world);
    const claim = decode(world.log[1]);
    for (let forged = 0; forged < 5; forged++) {
      const pdu = TreeAttachRequest.encode({ ...claim, nonce: world.env.random(16) });
      world.inject({ link: "uplink", site: world.site, device: 99, pdu });
    }
    await world.env.advance(100);
    world.log.length = 0;
    await assertAllIn(world, [world.devices[1]]);
    assert.equal(decode(find(world.log, DERIVABLE)).n, next);
  });
}

test("forged requests that reach home spend no block", async (t) => {
  const world = await openWorld(t, "tree-aka", 2);
  await assertAllIn(world);
  const claim = decode(world.log[1]);
  for (let forged = 1; forged <= 5; forged++) {
    const pdu = TreeAttachRequest.encode({ ...claim, from: 1000 * forged, to: 9000 });
    world.inject({ link: "uplink", site: world.site, device: 99, pdu });
    await world.env.advance(500);
  }
  world.log.length = 0;
  await assertAllIn(world);
  assert.deepEqual(usedN(world), [0, 1]);
});

test("a member that left is not covered by the next grant, and does not hold up the rest", async (t) => {
  const world = await openWorld(t, "tree-aka", 4);
  const imsis = [world.devices[0], world.devices[3]].map(({ credentials }) => credentials.imsi);
  await world.simulation.store.removeMembers((await world.group()).gid, { imsis });
  const errors = await world.attach();
  assert.deepEqual(
    errors.map((error) => error?.code),
    ["unknown-subscriber", undefined, undefined, "unknown-subscriber"],
  );
});

test("a refusal for the whole group costs one request", async (t) => {
  const world = await openWorld(t, "tree-aka", 20, { policy: { servingNetworks: ["99970"] } });
  await world.attach();
  assert.equal(typesOf(world.log).filter((type) => type === "AttachReject").length, 20);
  assert.equal(homeRequests(world), 1);
});
