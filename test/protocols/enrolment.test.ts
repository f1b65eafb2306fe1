import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { sqnArrayAt } from "../../src/crypto/usim.ts";
import { makeQuintet } from "../../src/crypto/vector.ts";
import { publicHomeKey } from "../../src/home/groups/home-key.ts";
import { credentialsOf } from "../../src/home/groups/provision.ts";
import { protocols } from "../../src/protocols/registry.ts";
import { formatCredentials } from "../../src/protocols/shared/credentials.ts";
import { challengeTag } from "../../src/protocols/shared/enrolment/keys.ts";
import { Challenge, claim, Request } from "../../src/protocols/shared/enrolment/messages.ts";
import { imsi as imsiField, pack, unpack } from "../../src/wire/fields.ts";
import { addCard, joinCards } from "../support/cards.ts";
import { assertAllIn, decode, find, homeRequests, openWorld, typesOf } from "../support/world.ts";

const enrolments = (world) => typesOf(world.log).filter((type) => type === "EnrolProof").length;
const isEnrolment = ({ link, pdu }) => link !== "local" && pdu[0] === 0x07 && pdu[1] === 0x7e;
const subscriberOf = (world, device) => world.simulation.store.subscriber(device.credentials.imsi);
const rootAtHome = async (world, device) =>
  (await world.simulation.store.standing(device.credentials.imsi))?.member.key.root;

async function withK(world) {
  const { store } = world.simulation;
  const options = { env: world.env, homeKey: await publicHomeKey(store) };
  for await (const credentials of credentialsOf(store, await world.group(), options))
    return world.addDevice(credentials);
}

for (const { name, home } of protocols) {
  describe(name, () => {
    test("cards join beside devices with K, resynchronise, and attach again after a restart", async (t) => {
      const world = await openWorld(t, name, 3);
      await assertAllIn(world);
      const cards = [...(await joinCards(world, 2)), ...(await joinCards(world, 1, { sqnArray: sqnArrayAt(1e6) }))];
      await assertAllIn(world);
      for (const { id } of cards) world.restartDevice(id);
      world.simulation.restartHome();
      world.site.restart("crash");
      await assertAllIn(world);
      assert.equal(enrolments(world), home ? 3 : 0);
      for (const device of cards) {
        const stored = formatCredentials(world.devices[device.id].credentials);
        assert.ok(!stored.includes((await subscriberOf(world, device)).key.k.toString("hex")));
      }
    });
    if (!home) return;

    test("a card and a device with the same K take the place from each other", async (t) => {
      const world = await openWorld(t, name, 0);
      const [card] = await joinCards(world, 1);
      const old = await withK(world);
      const twin = await addCard(world, await subscriberOf(world, card));
      await assertAllIn(world, [old]);
      // Where a protocol can fall back on the USIM, the enrolment comes one attach later.
      for (const device of [card, old, card, twin, card].flatMap((each) => [each, each]))
        await assertAllIn(world, [device]);
      assert.equal(enrolments(world), 5);
      const fresh = await withK(world);
      await assertAllIn(world, [fresh]);
      for (const { credentials } of [old, fresh]) {
        assert.match(formatCredentials(credentials), /"version":1,/);
        assert.doesNotMatch(formatCredentials(credentials), /"root"/);
      }
    });

    test("a root ends with its lifetime, at the node too, and the device enrols again", async (t) => {
      const world = await openWorld(t, name, 0, { policy: { rootSeconds: 3600 } });
      const [device] = await joinCards(world, 1);
      await assertAllIn(world);
      const { root } = device.credentials.key;
      await world.env.skip(3601_000);
      await world.env.until(world.simulation.pushChanges());
      await world.env.advance(1000);
      assert.ok(!device.attached);
      // As a thief would, who has the credentials but not the card.
      const needsCard = (packet) => isEnrolment(packet) || decode(packet).type === "AuthenticationRequest";
      world.tamper = (packet) => (needsCard(packet) ? [] : [packet.pdu]);
      assert.ok((await world.attach())[0]);
      world.tamper = undefined;
      await assertAllIn(world);
      assert.notDeepEqual(device.credentials.key.root, root);
    });
  });
}

const MISHAPS = {
  lost: () => [],
  repeated: (pdu) => [pdu, pdu],
  "replaced by an earlier run's": (_, earlier) => [earlier],
  "changed at the start": (pdu) => [Buffer.from(pdu).fill(pdu[4] ^ 1, 4, 5)],
  "changed at the end": (pdu) => [Buffer.from(pdu).fill(pdu.at(-1) ^ 1, pdu.length - 1)],
};
for (const [how, mishap] of Object.entries(MISHAPS)) {
  test(`no message that is ${how} locks a device out`, async (t) => {
    const world = await openWorld(t, "lease2-aka", 0);
    const homeKey = await publicHomeKey(world.simulation.store);
    for (let target = 0; target < 6; target++) {
      const sqnArray = sqnArrayAt(1e6);
      const start = world.log.length;
      const [device] = await joinCards(world, 1, { homeKey, sqnArray });
      await assertAllIn(world, [device]);
      const earlier = world.log.slice(start).filter(isEnrolment);
      assert.equal(earlier.length, 6);
      sqnArray.splice(0, 32, ...sqnArrayAt(2e6));
      device.credentials.renewAt = 0;
      let seen = 0;
      world.tamper = (packet) =>
        isEnrolment(packet) && seen++ === target ? mishap(packet.pdu, earlier[target].pdu) : [packet.pdu];
      await assertAllIn(world, [device]);
      assert.ok(seen > target);
      assert.deepEqual(await rootAtHome(world, device), device.credentials.key.root);
    }
  });
}

test("a device that loses power between its proof and the answer gets in", async (t) => {
  const world = await openWorld(t, "lease2-aka", 0);
  const [device] = await joinCards(world, 1);
  await assertAllIn(world);
  device.credentials.renewAt = 0;
  world.tamper = (packet) => (decode(packet).type === "EnrolAnswer" ? (void device.stop() ?? []) : [packet.pdu]);
  await world.attach();
  world.tamper = undefined;
  assert.notDeepEqual(await rootAtHome(world, device), device.credentials.key.root);
  device.credentials.renewAt = undefined;
  await assertAllIn(world);
});

test("the old root serves while home is out of reach for a renewal", async (t) => {
  const world = await openWorld(t, "lease2-aka", 0, { policy: { rootSeconds: 4000 } });
  await joinCards(world, 1);
  await assertAllIn(world);
  await world.env.skip(3000_000);
  world.simulation.homeUp = false;
  await assertAllIn(world);
  world.simulation.homeUp = true;
  await assertAllIn(world);
  assert.equal(enrolments(world), 2);
});

test("a quintet never reaches the card", async (t) => {
  const world = await openWorld(t, "lease2-aka", 0);
  const [device] = await joinCards(world, 1);
  const { key } = await subscriberOf(world, device);
  world.tamper = (packet) => {
    if (decode(packet).type !== "EnrolRequest") return [packet.pdu];
    const request = Request.decode(packet.pdu);
    const quintet = makeQuintet(key, Buffer.alloc(16, 1), 64, 0);
    const tag = challengeTag(unpack(claim, request.claim), request.protocol, quintet);
    world.inject({ ...packet, link: "downlink", pdu: Challenge.encode({ ...quintet, tag }) });
    return [packet.pdu];
  };
  await assertAllIn(world);
  assert.equal(device.card.asked, 1);
});

test("with home's key nothing repeats, and a recorded challenge never reaches the card", async (t) => {
  const world = await openWorld(t, "lease2-aka", 0);
  const [device] = await joinCards(world, 1, { homeKey: await publicHomeKey(world.simulation.store) });
  await assertAllIn(world);
  const first = world.log.splice(0).filter(isEnrolment);
  device.credentials.renewAt = 0;
  world.inject(find(first, "EnrolChallenge"));
  await assertAllIn(world);
  assert.equal(device.card.asked, 2);
  const air = Buffer.concat(world.log.map(({ pdu }) => pdu));
  assert.ok(!air.includes(pack(imsiField, device.credentials.imsi)));
  for (const { pdu } of first) {
    for (let at = 3; at + 6 <= pdu.length; at++) assert.ok(!air.includes(pdu.subarray(at, at + 6)));
  }
});

test("a new key voids the root, and the same key again does not", async (t) => {
  const world = await openWorld(t, "lease2-aka", 0);
  const [device] = await joinCards(world, 1);
  await assertAllIn(world);
  const subscriber = await subscriberOf(world, device);
  await world.simulation.store.putSubscribers([subscriber]);
  assert.ok(await rootAtHome(world, device));
  await world.simulation.store.putSubscribers([{ ...subscriber, key: { ...subscriber.key, k: Buffer.alloc(16, 7) } }]);
  await world.env.until(world.simulation.pushChanges());
  await world.env.advance(1000);
  assert.equal(await rootAtHome(world, device), undefined);
  assert.match(String((await world.attach())[0]), /card is foreign/);
});

test("an earlier proof cannot bring its root back", async (t) => {
  const world = await openWorld(t, "lease2-aka", 0);
  const [device] = await joinCards(world, 1);
  const { imsi, key, group } = await subscriberOf(world, device);
  const now = Math.floor(world.env.now());
  const take = (fill, challengedAt) =>
    world.simulation.store.takeRoot({
      imsi,
      key,
      gid: group.gid,
      root: Buffer.alloc(32, fill),
      challengedAt,
      until: now + 9000,
    });
  assert.deepEqual(
    [await take(1, now), await take(2, now + 1), await take(1, now), await take(2, now + 1)],
    [true, true, false, true],
  );
  assert.deepEqual(await rootAtHome(world, device), Buffer.alloc(32, 2));
});

test("each refusal says why", async (t) => {
  const world = await openWorld(t, "lease2-aka", 0);
  const { store } = world.simulation;
  const { gid, policy } = await world.group();
  const [device] = await joinCards(world, 1);
  const refused = async (pattern, who = device) => assert.match(String((await world.attach([who]))[0]), pattern);
  const subscriber = await subscriberOf(world, device);
  await refused(/does not know the card's IMSI/, await addCard(world, { ...subscriber, imsi: "999990000000001" }));
  for (const id of [255, 2]) {
    await refused(/another home's key/, await addCard(world, subscriber, { homeKey: `${id}:${"09".repeat(32)}` }));
  }
  await store.setPolicy(gid, { ...policy, protocols: ["se-aka"] });
  await refused(/does not allow this protocol/);
  await store.setPolicy(gid, { ...policy, servingNetworks: ["99999"] });
  await refused(/does not allow this serving network/);
  await store.removeMembers(gid, { imsis: [subscriber.imsi] });
  await refused(/in no group/);
  await store.createGroup("other", policy, { imsis: [subscriber.imsi] });
  await assertAllIn(world, [device]);
});

test("a card enrols while forged requests are turned away before they reach home", async (t) => {
  const world = await openWorld(t, "lease2-aka", 0);
  const site = world.addSite({ unprovenRate: 5, name: "flooded" });
  const [device] = await joinCards(world, 1, { site, homeKey: await publicHomeKey(world.simulation.store) });
  const protocol = world.protocol.vocabulary.id;
  for (let n = 0; n < 2250; n++) {
    const pdu = Request.encode({ protocol, keyId: 255, claim: world.env.random(65) });
    world.env.setTimer(20 * n, () => world.inject({ link: "uplink", site, device: 1000 + n, pdu }));
  }
  await world.env.advance(3000);
  const start = world.env.now();
  await assertAllIn(world, [device]);
  assert.ok(world.env.now() - start < 40_000, "the flood was still on");
  assert.ok(homeRequests(world) < 300, `${homeRequests(world)} requests`);
});

test("a card enrols through an edge", async (t) => {
  const world = await openWorld(t, "lease2-aka", 0);
  const [device] = await joinCards(world, 1, { site: world.addSite({ edge: true, name: "behind" }) });
  await assertAllIn(world);
  device.credentials.renewAt = 0;
  await assertAllIn(world);
  assert.equal(enrolments(world), 2);
});

test("a crowd that enrols costs a challenge each, and few fetches", async (t) => {
  const world = await openWorld(t, "lease2-aka", 1);
  await assertAllIn(world);
  const devices = await joinCards(world, 200);
  const before = homeRequests(world);
  const attaches = devices.map(
    (device, at) => new Promise((resolve) => world.env.setTimer(50 * at, () => device.attach(resolve))),
  );
  assert.deepEqual((await world.env.until(Promise.all(attaches))).filter(Boolean), []);
  assert.ok(homeRequests(world) - before <= 200 + 20, `${homeRequests(world) - before} requests`);
});
