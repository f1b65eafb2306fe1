import assert from "node:assert/strict";
import { test } from "node:test";
import { sqnArrayAt, Usim } from "../../src/crypto/usim.ts";
import { IND_SLOTS, seqOf } from "../../src/crypto/vector.ts";
import { encodePlmn } from "../../src/wire/identity.ts";
import { result } from "../support/s6a.ts";
import { assertValid, HOUR, simulateEdge, vectorIn } from "./simulated.ts";

const warm = [{ name: "meters", plmn: "00101" }];
const apnIn = (answer) => answer.subscriptionData.apnConfigurationProfile.apnConfiguration[0].serviceSelection;

async function stocked(t, members, policy = {}) {
  const world = await simulateEdge(t, members, { warm, policy });
  await world.pass(2000);
  assert.equal(world.vectorsMade(), members * world.policy.prefetch);
  return world;
}

/** Cuts the link, and asks for a vector for each. */
async function assertStocked(world, subscribers) {
  world.link = "down";
  for (const subscriber of subscribers) assertValid(subscriber, await world.mme.air(subscriber.imsi));
}

test("1,000 devices cost three requests to home", async (t) => {
  const { mme, clock, imsis, subscribers, sent, edge } = await simulateEdge(t, 1000);
  const answers = await clock.until(Promise.all(imsis.slice(0, 1000).map((imsi) => mme.client.air(imsi))));
  for (const [at, answer] of answers.entries()) assertValid(subscribers[at], answer);
  await clock.advance(30_000);
  assert.deepEqual([sent.length, edge.lacking], [3, 0]);
});

test("a member that is imported again with the same keys costs no other its stock", async (t) => {
  const world = await stocked(t, 100);
  await world.store.putSubscribers([world.subscribers[7]]);
  await world.pass(12_000);
  assert.ok(world.vectorsMade() <= 404);
  await assertStocked(world, world.subscribers.slice(0, 100));
});

test("a removal and a new key hold within a second, and leave the others' stock alone", async (t) => {
  const world = await stocked(t, 10);
  const { store, mme, imsis, subscribers } = world;
  const rekeyed = { ...subscribers[3], key: subscribers[4].key };
  await store.setEnabled(imsis[0], false);
  await store.removeSubscriber(imsis[1]);
  await store.removeMembers(world.gid, { imsis: [imsis[2]] });
  await store.putSubscribers([rekeyed]);
  await world.pass(1000);
  assert.deepEqual([world.vectorsMade(), world.edge.lacking], [44, 0]);
  await assertStocked(world, [rekeyed, ...subscribers.slice(4, 10)]);
  world.restart();
  for (const imsi of imsis.slice(0, 3)) {
    assert.notEqual(result(await mme.air(imsi)), 2001);
    assert.notEqual(result(await mme.ulr(imsi)), 2001);
  }
});

test("a new key voids the old vectors even if the link breaks before new ones come", async (t) => {
  const world = await stocked(t, 2);
  await world.store.putSubscribers([{ ...world.subscribers[0], key: world.subscribers[1].key }]);
  while (world.edge.lacking === 0) await world.pass(10);
  world.link = "down";
  world.restart();
  assert.equal(result(await world.mme.air(world.imsis[0])), "3gpp-4181");
  assert.equal(world.edge.lacking, 1);
});

test("cut off, a removal and a new key hold when the stock's lifetime ends, or at the reconnection", async (t) => {
  const world = await simulateEdge(t, 3, { warm, policy: { grantSeconds: 600 } });
  const { store, mme, imsis, subscribers } = world;
  await world.pass(1000);
  world.link = "down";
  const rekeyed = { ...subscribers[1], key: subscribers[2].key };
  await store.setEnabled(imsis[0], false);
  await store.putSubscribers([rekeyed]);
  await world.pass(598_000);
  await assertStocked(world, subscribers.slice(0, 2));
  await world.pass(2000);
  for (const imsi of imsis.slice(0, 2)) {
    assert.match((await mme.air(imsi)).errorMessage, /only expired vectors/);
    assert.notEqual(result(await mme.ulr(imsi)), 2001);
  }
  assert.equal(world.edge.lacking, 3);
  world.reconnect();
  await world.pass(1000);
  assert.equal(result(await mme.air(imsis[0])), "3gpp-5001");
  await assertStocked(world, [rekeyed, subscribers[2]]);
});

test("members that join, or come back, are stocked within two seconds", async (t) => {
  const world = await stocked(t, 10);
  await world.store.setEnabled(world.imsis[0], false);
  await world.pass(1000);
  await world.store.setEnabled(world.imsis[0], true);
  await world.store.addMembers(world.gid, { imsis: world.imsis.slice(10) });
  await world.pass(2000);
  await assertStocked(world, world.subscribers);
});

test("a member that moves to another group keeps being served, with that group's profile", async (t) => {
  const world = await stocked(t, 2);
  const { store, imsis, policy } = world;
  const other = await store.createGroup(
    "cars",
    { ...policy, profile: { apns: [{ name: "cars" }] } },
    { imsis: [imsis[2]] },
  );
  await world.mme.air(imsis[2]);
  await store.removeMembers(world.gid, { imsis: [imsis[0]] });
  await store.addMembers(other.gid, { imsis: [imsis[0]] });
  await world.pass(2000);
  await assertStocked(world, world.subscribers.slice(0, 3));
  assert.equal(apnIn(await world.mme.ulr(imsis[0])), "cars");
});

test("a new profile, of a member or its group, holds within a second and costs no vectors", async (t) => {
  const world = await stocked(t, 2);
  await world.store.setProfile(world.imsis[0], { apns: [{ name: "own" }] });
  await world.store.setPolicy(world.gid, { ...world.policy, profile: { apns: [{ name: "shared" }] } });
  await world.pass(1000);
  world.link = "down";
  assert.equal(apnIn(await world.mme.ulr(world.imsis[0])), "own");
  assert.equal(apnIn(await world.mme.ulr(world.imsis[1])), "shared");
  assert.equal(world.vectorsMade(), 8);
});

for (const [what, change] of Object.entries({
  "bars the network": { servingNetworks: ["00102"] },
  "forbids the standard": { protocols: ["lease-aka"] },
  "opts out": { prefetch: undefined },
})) {
  test(`a policy that ${what} empties the edge within a second, and undoing it fills it again`, async (t) => {
    const world = await stocked(t, 2);
    await world.store.setPolicy(world.gid, { ...world.policy, ...change });
    await world.pass(1000);
    world.link = "down";
    assert.notEqual(result(await world.mme.air(world.imsis[0])), 2001);
    world.reconnect();
    await world.store.setPolicy(world.gid, world.policy);
    await world.pass(2000);
    await assertStocked(world, world.subscribers.slice(0, 2));
  });
}

test("stock is replaced before it expires, used or not", async (t) => {
  const world = await stocked(t, 2, { grantSeconds: 60 });
  for (let second = 0; second < 200; second++) {
    await world.pass(1000);
    assert.equal(world.edge.lacking, 0);
  }
  assert.ok(world.vectorsMade() <= 8 * 7);
});

test("a device that uses network A, then B, then A never sees a lower SEQ on one IND", async (t) => {
  const { mme, imsis, subscribers, pass } = await simulateEdge(t, 1);
  const highest = new Map();
  for (let turn = 0; turn < 20; turn++) {
    const visitedPlmnId = encodePlmn(turn % 2 ? "00102" : "00101");
    const sqn = assertValid(subscribers[0], await mme.air(imsis[0], {}, { visitedPlmnId }));
    assert.ok(seqOf(sqn) > (highest.get(sqn % IND_SLOTS) ?? 0));
    highest.set(sqn % IND_SLOTS, seqOf(sqn));
    await pass(turn * 50);
  }
  assert.equal(highest.size, 2);
});

test("a resynchronisation costs a member its stock only if home accepts it", async (t) => {
  const world = await stocked(t, 2);
  const { mme, imsis, subscribers } = world;
  const { rand, autn } = vectorIn(await mme.air(imsis[0]));
  const resync = (auts) => mme.air(imsis[0], { reSynchronizationInfo: Buffer.concat([rand, auts]) });
  assert.notEqual(result(await resync(Buffer.alloc(14))), 2001);
  await assertStocked(world, [subscribers[0]]);

  const ahead = 5000 * IND_SLOTS;
  const { auts } = new Usim(subscribers[0].key, sqnArrayAt(ahead)).authenticate(rand, autn);
  assert.notEqual(result(await resync(auts)), 2001);
  await assertStocked(world, [subscribers[0]]);
  world.reconnect();
  assertValid(subscribers[0], await resync(auts));
  await world.pass(1000);
  world.link = "down";
  assert.ok(assertValid(subscribers[0], await mme.air(imsis[0])) > ahead);
  assert.ok(assertValid(subscribers[1], await mme.air(imsis[1])) < ahead);
});

test("started from an old copy of its state with home in reach, it serves no challenge again", async (t) => {
  const world = await stocked(t, 99);
  const round = async () => {
    const asked = world.imsis.slice(0, 99).map((imsi) => world.mme.client.air(imsi));
    return (await world.clock.until(Promise.all(asked))).map((answer) => vectorIn(answer).rand.toString("hex"));
  };
  const copy = world.copyOfState();
  const first = await round();
  world.restart(copy);
  assert.equal(new Set([...first, ...(await round())]).size, 198);
});

test("if home is silent at the start, loaded stock is served after one wait of three seconds", async (t) => {
  const world = await stocked(t, 2);
  world.link = "silent";
  world.restart();
  const start = world.clock.uptime();
  for (const subscriber of world.subscribers.slice(0, 2)) assertValid(subscriber, await world.mme.air(subscriber.imsi));
  assert.equal(Math.round((world.clock.uptime() - start) / 1000), 3);
});

test("a clock that jumps 25 hours ahead during an outage deletes nothing, across a restart too", async (t) => {
  const world = await stocked(t, 2);
  const { mme, imsis } = world;
  world.link = "down";
  assert.equal(result(await mme.ulr(imsis[0])), 2001);
  world.skewMs = 25 * HOUR;
  await world.pass(3000);
  assert.equal(result(await mme.air(imsis[0])), "3gpp-4181");
  world.restart();
  await world.pass(HOUR / 2);
  world.skewMs = 0;
  await assertStocked(world, world.subscribers.slice(0, 2));
  world.reconnect();
  await world.pass(1000);
  assert.equal((await world.store.location(imsis[0])).host, "mme.test");
});

test("after a step of the clock either way, a connected edge gets new stock by itself", async (t) => {
  const world = await stocked(t, 2);
  for (const [at, skewMs] of [25 * HOUR, 0].entries()) {
    world.skewMs = skewMs;
    await world.pass(2000);
    assert.deepEqual([world.vectorsMade(), world.edge.lacking], [8 * (at + 2), 0]);
  }
});

test("a group to warm that does not exist gives a warning, and is stocked once it does", async (t) => {
  const world = await simulateEdge(t, 1, { warm: [{ name: "cars", plmn: "00101" }] });
  await world.pass(20_000);
  assert.deepEqual(
    world.log.lines.map(({ group }) => group),
    ["cars"],
  );
  await world.store.createGroup("cars", world.policy, { imsis: [world.imsis[1]] });
  await world.pass(7000);
  await assertStocked(world, [world.subscribers[1]]);
});
