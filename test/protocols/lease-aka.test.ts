import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { rootKey } from "../../src/crypto/algorithm.ts";
import { deviceMac, leaseKey, pidOf, transcriptOf } from "../../src/protocols/lease-aka/keys.ts";
import { LeaseMiss, LeaseProof, LeaseRequest } from "../../src/protocols/lease-aka/messages.ts";
import { endOf, isCurrent } from "../../src/protocols/shared/leases/epoch.ts";
import { bySlot, PAGE_SLOTS, runsOf } from "../../src/protocols/shared/leases/page.ts";
import { assertSound } from "../conformance/harness.ts";
import { sweep } from "../support/sweeps.ts";
import { assertAllIn, decode, find, homeRequests, openWorld, typesOf } from "../support/world.ts";

const HOUR = 3_600_000;
const open = (t, devices, options = {}) => openWorld(t, "lease-aka", devices, options);
const termOf = (world, id = 0) => world.devices[id].credentials.protocols["lease-aka"].term;

function leaseOf(world, id, snId = world.site.location.snId, term = termOf(world, id)) {
  const { key, group } = world.devices[id].credentials;
  return leaseKey(rootKey(key), group.gid, snId, term);
}

/** Plays a device that has this lease key, and says whether the serving node let it as far as the security mode. */
async function triesAsDevice(world, site, lease, id, epoch) {
  const address = 999;
  const request = { gid: (await world.group()).gid, epoch, pages: 1, id, nonce: world.env.random(16) };
  const from = world.log.length;
  world.inject({ link: "uplink", site, device: address, pdu: LeaseRequest.encode(request) });
  await world.env.advance(1000);
  const challenge = find(world.log.slice(from), "LeaseChallenge");
  if (!challenge) return false;
  const mac = deviceMac(lease, transcriptOf(request, decode(challenge).nonce, undefined, site.location.lai));
  world.inject({ link: "uplink", site, device: address, pdu: LeaseProof.encode({ mac }) });
  await world.env.advance(1000);
  return typesOf(world.log.slice(from)).includes("Protected");
}

test("three messages and one home request admit a group, with and without X25519", async (t) => {
  for (const x25519 of [false, true]) {
    const world = await open(t, 50, { settings: [`lease-aka.x25519=${x25519}`] });
    for (let round = 0; round < 3; round++) await assertAllIn(world);
    assert.equal(homeRequests(world), 1);
    const first = world.log.filter(({ device }) => device === 0).slice(0, 3);
    assert.deepEqual(typesOf(first), ["LeaseRequest", "LeaseChallenge", "LeaseProof"]);
    assert.equal(decode(first[0]).share?.length, x25519 ? 32 : undefined);
    assertSound(world);
  }
});

test("a lease is useless in another network or epoch, and against another member", async (t) => {
  const world = await open(t, 2);
  await assertAllIn(world);
  const { site } = world;
  const term = termOf(world);
  const lease = leaseOf(world, 0);
  assert.ok(await triesAsDevice(world, site, lease, pidOf(lease), term.epoch), "the test cannot even use a good lease");
  assert.ok(!(await triesAsDevice(world, site, lease, pidOf(leaseOf(world, 1)), term.epoch)));

  const abroad = world.addSite({ plmn: "310410" });
  for (const id of [pidOf(lease), pidOf(leaseOf(world, 0, abroad.location.snId))]) {
    assert.ok(!(await triesAsDevice(world, abroad, lease, id, term.epoch)));
  }
  await world.env[sweep("skip", "advance")](25 * HOUR);
  const next = { ...term, epoch: term.epoch + 1 };
  assert.ok(!(await triesAsDevice(world, site, lease, pidOf(lease), term.epoch)));
  assert.ok(!(await triesAsDevice(world, site, lease, pidOf(leaseOf(world, 0, undefined, next)), next.epoch)));
});

test("no identity is sent twice once a device has attached", async (t) => {
  const world = await open(t, 3);
  for (let round = 0; round < 4; round++) await assertAllIn(world);
  const ids = world.log.map(decode).flatMap(({ type, id }) => (type === "LeaseRequest" ? [id.toString("hex")] : []));
  assert.equal(new Set(ids).size, 12);
});

test("the wire cannot turn X25519 off", async (t) => {
  const world = await open(t, 1, { settings: ["lease-aka.x25519=true"] });
  world.tamper = (packet) => {
    const message = decode(packet);
    if (message.type === "LeaseRequest") return [LeaseRequest.encode({ ...message, share: undefined })];
    if (message.type === "LeaseMiss")
      return [LeaseMiss.encode({ ...message, term: { ...message.term, x25519: false } })];
    return [packet.pdu];
  };
  assert.ok((await world.attach())[0]);
  assert.ok(world.log.map(decode).every(({ type, share }) => type !== "LeaseRequest" || share));
  assert.equal(world.sessions.length, 0);
  world.tamper = undefined;
  await assertAllIn(world);
});

test("devices follow a policy that changes X25519 or the length of an epoch", async (t) => {
  const world = await open(t, 3, { policy: { grantSeconds: 600 } });
  for (const [x25519, grantSeconds] of [
    [true, 600],
    [false, 600],
    [false, 900],
  ]) {
    const { gid, policy } = await world.group();
    await world.simulation.store.setPolicy(gid, { ...policy, grantSeconds, settings: { "lease-aka": { x25519 } } });
    await world.env.advance(HOUR);
    await assertAllIn(world);
    assert.deepEqual([termOf(world).x25519, termOf(world).seconds], [x25519, grantSeconds]);
  }
});

test("the next epoch is fetched ahead, so its edge needs no home", async (t) => {
  const world = await open(t, 20, { policy: { grantSeconds: 3600 } });
  await assertAllIn(world);
  await world.env.advance(endOf(termOf(world)) - world.env.now() - 60_000);
  world.simulation.homeUp = false;
  await world.env.advance(HOUR / 2);
  await assertAllIn(world);
  assert.equal(homeRequests(world), 2);
});

test("a device without a clock follows the epochs forward, never back, and asks home past its bound", async (t) => {
  const settings = ["lease-aka.clock=false", "lease-aka.maxJump=3"];
  const world = await open(t, 1, { settings, policy: { grantSeconds: 60 } });
  const asksHome = async (ms) => {
    await world.env.advance(ms);
    const from = world.log.length;
    await assertAllIn(world);
    assert.ok(isCurrent(termOf(world), world.env.now()));
    return typesOf(world.log.slice(from)).includes("LeaseRecoveryRequest");
  };
  assert.deepEqual([await asksHome(0), await asksHome(120_000), await asksHome(600_000)], [false, false, true]);

  const term = termOf(world);
  for (const epoch of [term.epoch - 1, term.epoch + 4]) {
    const from = world.log.length;
    world.tamper = (packet) => {
      const { type, nonce } = decode(packet);
      if (type !== "LeaseRequest") return [];
      world.inject({ ...packet, link: "downlink", pdu: LeaseMiss.encode({ nonce, term: { ...term, epoch } }) });
      return [];
    };
    await world.attach();
    assert.ok(world.log.slice(from).every((packet) => decode(packet).epoch !== epoch));
    assert.deepEqual(termOf(world), term);
  }
});

test("a covered device attaches as fast 600 ms from home as beside it", async (t) => {
  const waits = [];
  for (const homeRttMs of [0, 600]) {
    const world = await open(t, 2, { homeRttMs });
    await assertAllIn(world, [world.devices[0]]);
    const start = world.env.now();
    await world.env.until(new Promise((resolve) => world.devices[1].attach(resolve)));
    waits.push(world.env.now() - start);
  }
  assert.equal(waits[0], waits[1]);
});

const [COVERED, PAGES] = sweep([300, 1], [10_000, 3]);

test(`with home stopped ${COVERED} covered devices attach, also after the serving node restarts`, async (t) => {
  const world = await open(t, COVERED);
  await assertAllIn(world, [world.devices[0]]);
  await world.env.advance(1000);
  world.simulation.homeUp = false;
  await assertAllIn(world, world.devices.slice(0, COVERED / 2));
  world.site.restart("crash");
  await assertAllIn(world);
  assert.equal(homeRequests(world), PAGES);
});

test("runs of identities survive any gaps in slots and IMSIs", () => {
  const gaps = fc.array(fc.tuple(fc.integer({ min: 1, max: 3 }), fc.constantFrom(1, 1, 2, -700)), { maxLength: 200 });
  const property = fc.property(gaps, (steps) => {
    let [slot, number] = [PAGE_SLOTS - 1, 1_000_000];
    const seats = steps.map(([slots, imsis]) => {
      slot += slots;
      number += imsis;
      return { slot, imsi: `00101${String(number).padStart(10, "0")}` };
    });
    const page = { number: 1, runs: runsOf(seats), keys: Buffer.alloc(16 * seats.length) };
    assert.deepEqual(
      seats.map((seat) => bySlot(page, seat.slot).imsi),
      seats.map(({ imsi }) => imsi),
    );
    assert.equal(bySlot(page, slot + 1), undefined);
  });
  fc.assert(property, { seed: 1 });
});
