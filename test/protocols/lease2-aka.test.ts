import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { seededRandom } from "../../src/lab/clock.ts";
import { assignId, slotOfId } from "../../src/protocols/lease2-aka/assigned-id.ts";
import { Miss, RecoveryRequest, Request } from "../../src/protocols/lease2-aka/messages.ts";
import { endOf } from "../../src/protocols/shared/leases/epoch.ts";
import { assertSound } from "../conformance/harness.ts";
import { assertAllIn, decode, find, homeRequests, openWorld, typesOf } from "../support/world.ts";

const DAY = 86_400_000;
const ATTACH = ["Lease2Request", "Lease2Challenge", "Lease2Proof", "Lease2Accept"];
const open = (t, devices, options) => openWorld(t, "lease2-aka", devices, options);
const stateOf = (world, id = 0) => world.devices[id].credentials.protocols["lease2-aka"];

async function typesOfAttach(world, devices = world.devices.slice(0, 1)) {
  const from = world.log.length;
  await assertAllIn(world, devices);
  return typesOf(world.log.slice(from));
}

async function deliver(world) {
  await world.env.until(world.simulation.pushChanges());
  await world.env.advance(1000);
}

/** A false cell answers each of device 0's requests with a miss for that term. Then the power fails. */
async function meetFalseCell(world, term = stateOf(world).term) {
  world.tamper = (packet) => {
    const { type, share } = decode(packet);
    if (type === "Lease2Request") {
      world.inject({ ...packet, link: "downlink", pdu: Miss.encode({ echo: share.subarray(0, 4), term }) });
    }
    return [];
  };
  world.devices[0].attach(() => {});
  await world.env.advance(100);
  world.restartDevice(0);
  world.tamper = undefined;
}

test("four messages of 124 bytes and one home request admit a group, and data follows", async (t) => {
  const world = await open(t, 50);
  for (let round = 0; round < 3; round++) await assertAllIn(world);
  const own = world.log.filter(({ device }) => device === 0);
  assert.deepEqual(typesOf(own), [...ATTACH, ...ATTACH, ...ATTACH]);
  assert.equal(Buffer.concat(own.map(({ pdu }) => pdu)).length, 3 * 124);
  assert.equal(homeRequests(world), 1);
  world.devices[7].send("reading");
  await world.env.advance(100);
  assert.deepEqual([world.received[0].session.identity.group.slot, `${world.received[0].data}`], [7, "reading"]);
  assertSound(world);
});

test("whatever false cells, moves, rekeys and clocks do, no identity repeats and the device gets in", async (t) => {
  const step = fc.oneof(
    fc.record({ do: fc.constant("miss"), ahead: fc.constantFrom(-1, 0, 1, 2, 3, 9), version: fc.nat(2) }),
    fc.record({ do: fc.constant("miss"), seconds: fc.constantFrom(0, 1, 3600, 2 ** 32 - 1) }),
    fc.record({ do: fc.constant("move"), to: fc.nat(2) }),
    fc.record({ do: fc.constant("length"), seconds: fc.constantFrom(86_400, 7 * 86_400) }),
    fc.record({ do: fc.constant("clock"), off: fc.constantFrom(0, -3 * DAY, 3 * DAY, -60 * 365 * DAY) }),
    fc.record({ do: fc.constantFrom("attach", "attach", "sleep", "rekey") }),
  );
  const property = fc.asyncProperty(fc.array(step, { minLength: 15, maxLength: 30 }), async (steps) => {
    const world = await open(t, 1);
    const sites = [world.site, world.addSite({ plmn: "310410" }), world.addSite({ plmn: "23415" })];
    const { store } = world.simulation;
    const { gid, policy } = await world.group();
    for (const each of [...steps, { do: "attach" }]) {
      const { ahead = 0, seconds = 86_400, version = 0 } = each;
      const epoch = Math.floor(world.env.now() / 1000 / (seconds || 1)) + ahead;
      if (each.do === "miss") await meetFalseCell(world, { epoch, seconds, keyVersion: version });
      else if (each.do === "move") world.moveTo(sites[each.to]);
      else if (each.do === "length") await store.setPolicy(gid, { ...policy, grantSeconds: seconds });
      else if (each.do === "clock") world.setClock(world.devices[0], world.env.now() + each.off);
      else if (each.do === "sleep") await world.env.skip(DAY);
      else if (each.do === "rekey") await store.rekeyGroup(gid).then(() => deliver(world));
      else await assertAllIn(world);
    }
    const sent = new Set(world.log.filter(({ link }) => link === "uplink").map(({ pdu }) => pdu.toString("hex")));
    const ids = [...sent].filter((pdu) => pdu.startsWith("077701")).map((pdu) => pdu.slice(14, 34));
    assert.equal(new Set(ids).size, ids.length);
    assert.ok(stateOf(world).counters.length <= 12);
  });
  await fc.assert(property, { seed: 1, numRuns: Number(process.env.MUSTER_SEQUENCES ?? 25) });
});

test("a device that false cells have drained is found by a search, and past the node's allowance by home", async (t) => {
  const world = await open(t, 400);
  await assertAllIn(world, world.devices.slice(0, 1));
  for (let meeting = 0; meeting < 6; meeting++) await meetFalseCell(world);
  assert.deepEqual(await typesOfAttach(world), ATTACH);

  await meetFalseCell(world);
  const { gid } = await world.group();
  world.tamper = (packet) => {
    for (let at = 0; at < 90 && decode(packet).type === "Lease2Request"; at++) {
      const forged = Request.encode({ gid, id: world.env.random(10), share: world.env.random(32) });
      world.inject({ ...packet, device: 1000 + at, pdu: forged });
    }
    return [packet.pdu];
  };
  // The allowance that 20 ms bring does not cover 400 members.
  assert.ok((await typesOfAttach(world)).includes("Lease2RecoveryAnswer"));
  assert.equal(homeRequests(world), 2);
});

test("forged and replayed requests ask nothing of home, and get no challenge", async (t) => {
  const world = await open(t, 3);
  await assertAllIn(world);
  const recorded = find(world.log, "Lease2Request");
  const [from, before] = [world.log.length, world.simulation.meter.home.messages];
  await world.env.advance(2000);
  const reports = world.simulation.meter.home.messages - before;
  for (let device = 900; device < 950; device++) {
    const changed = device % 2 ? { id: world.env.random(10) } : { share: world.env.random(32) };
    world.inject({ ...recorded, device, pdu: Request.encode({ ...decode(recorded), ...changed }) });
  }
  await world.env.advance(1000);
  assert.deepEqual(new Set(typesOf(world.log.slice(from))), new Set(["Lease2Miss"]));
  assert.equal(world.simulation.meter.home.messages - before, reports);
});

test("a recovery with a wrong MAC, or made for another network, gets no answer", async (t) => {
  const world = await open(t, 1);
  await meetFalseCell(world);
  const recorded = find(world.log, "Lease2RecoveryRequest");
  const answer = async (site, changes) => {
    world.inject({ ...recorded, site, device: 900, pdu: RecoveryRequest.encode({ ...decode(recorded), ...changes }) });
    await world.env.advance(1000);
    return typesOf(world.log).at(-1);
  };
  assert.equal(await answer(world.site, { mac: Buffer.alloc(8) }), "AuthenticationReject");
  assert.equal(await answer(world.addSite({ plmn: "310410" }), {}), "AuthenticationReject");
  assert.equal(await answer(world.site, {}), "Lease2RecoveryAnswer");
});

test("a rekey ends the sessions, and a device that has learned of it refuses the old leases", async (t) => {
  const world = await open(t, 2);
  const cutOff = world.addSite({ name: "cut-off.example" });
  for (const site of [cutOff, world.site]) {
    world.moveTo(site);
    await assertAllIn(world);
  }
  cutOff.node.table.flush();
  const memory = cutOff.stateFile;
  cutOff.node.stop();
  await world.simulation.store.rekeyGroup((await world.group()).gid);
  await deliver(world);
  assert.ok(world.devices.every(({ attached }) => !attached));
  assert.deepEqual(await typesOfAttach(world), ["Lease2Request", "Lease2Miss", ...ATTACH]);

  world.simulation.homeUp = false;
  world.moveTo(world.addSite({ name: "thief.example", stateFile: memory }));
  const [informed, uninformed] = await world.attach();
  assert.deepEqual([informed?.code, uninformed], ["home-unreachable", undefined]);
});

test("devices whose clocks restart at 1970 get in days later, with home out of reach", async (t) => {
  const world = await open(t, 100);
  await assertAllIn(world);
  await world.env.skip(5 * DAY);
  world.simulation.homeUp = false;
  for (const device of world.devices) world.setClock(device, 0);
  await assertAllIn(world);
  assert.deepEqual(await typesOfAttach(world), ATTACH);
});

test("a device without the time never goes back, and asks home past its bound", async (t) => {
  const world = await open(t, 1, { settings: ["lease2-aka.clock=false", "lease2-aka.maxJump=3"] });
  const asksHome = async (days) => {
    await world.env.skip(days * DAY);
    return (await typesOfAttach(world)).includes("Lease2RecoveryRequest");
  };
  assert.deepEqual([await asksHome(0), await asksHome(3), await asksHome(4)], [false, false, true]);
  const { term } = stateOf(world);
  for (const epoch of [term.epoch - 1, term.epoch + 4]) await meetFalseCell(world, { ...term, epoch });
  assert.deepEqual(
    stateOf(world).counters.map(({ epoch }) => epoch),
    [term.epoch],
  );
});

test("at the edge of an epoch, clocks that differ by minutes cost no extra message", async (t) => {
  const world = await open(t, 2);
  await assertAllIn(world);
  await world.env.skip(endOf(stateOf(world).term) - world.env.now() - 60_000);
  world.simulation.homeUp = false;
  world.setClock(world.devices[0], world.env.now() + 120_000);
  assert.deepEqual(await typesOfAttach(world), ATTACH);
  await world.env.skip(120_000);
  world.setClock(world.devices[1], world.env.now() - 120_000);
  assert.deepEqual(await typesOfAttach(world, world.devices.slice(1)), ATTACH);
});

test("a new member is covered before it first attaches", async (t) => {
  const world = await open(t, 2);
  await assertAllIn(world);
  const joined = await world.join(1);
  await deliver(world);
  world.simulation.homeUp = false;
  assert.deepEqual(await typesOfAttach(world, joined), ATTACH);
});

test("an assigned identity gives its slot back, and with one bit changed gives none", () => {
  const random = seededRandom(1, "assigned identities");
  const property = fc.property(fc.nat(), fc.nat(79), (slot, bit) => {
    const key = random(16);
    const id = assignId(key, slot, random(4));
    assert.equal(slotOfId(key, id), slot);
    id[bit >> 3] ^= 1 << (bit & 7);
    assert.equal(slotOfId(key, id), undefined);
  });
  fc.assert(property, { seed: 1 });
});
