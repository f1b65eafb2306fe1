import assert from "node:assert/strict";
import { test } from "node:test";
import { GroupAttachRequest } from "../../src/protocols/crt-aka/messages.ts";
import { keysIn, stateOf } from "../../src/protocols/crt-aka/state.ts";
import { MAX_STEPS, parentOf } from "../../src/protocols/crt-aka/tree.ts";
import { formatCredentials, parseCredentials } from "../../src/protocols/shared/credentials.ts";
import { assertAllIn, decode, find, homeRequests, openWorld, typesOf } from "../support/world.ts";

const open = (t, devices, options) => openWorld(t, "crt-aka", devices, options);
const keysOf = (device) => keysIn(device.credentials.protocols["crt-aka"]);
const send = (world, from, to, data) => world.env.until(from.sendToPeer(to.credentials.group.slot, data));
const heard = (world) => world.peerMessages.map(({ device, slot, data }) => `${slot} to ${device}: ${data}`);

async function change(world, how, devices) {
  const imsis = devices.map(({ credentials }) => credentials.imsi);
  await world.simulation.store[how]((await world.group()).gid, { imsis });
}

/** Attaches the devices, and tells how many were sent new keys and how often home was asked. */
async function round(world, devices = world.devices) {
  const [start, before] = [world.log.length, homeRequests(world)];
  await assertAllIn(world, devices);
  assert.equal(new Set(devices.map((device) => keysOf(device).gk.toString("hex"))).size, 1);
  const updates = world.log.slice(start).filter((packet) => decode(packet).sealedKeys).length;
  return { updates, requests: homeRequests(world) - before };
}

test("a group costs one exchange on the radio, and the serving node joins it once", async (t) => {
  const world = await open(t, 30);
  const provisioned = keysOf(world.devices[0]);
  assert.deepEqual(await round(world), { updates: 0, requests: 2 });
  assert.deepEqual(typesOf(world.log.filter(({ link }) => link !== "local")).slice(0, 7), [
    "GroupAttachRequest",
    "LeaderAuthRequest",
    "LeaderAuthResponse",
    "MemberAuthRequest",
    "MemberAuthResponse",
    "GroupAdmission",
    "ConfirmRequest",
  ]);
  assert.notDeepEqual(keysOf(world.devices[0]).gk, provisioned.gk);
  world.site.restart("clean");
  assert.deepEqual(await round(world), { updates: 0, requests: 1 });
  assert.equal(keysOf(world.devices[0]).epoch, provisioned.epoch + 1);
});

test("a seed repeats a run, primes and all", async (t) => {
  const [first, second] = [await open(t, 5), await open(t, 5)];
  await assertAllIn(first);
  await assertAllIn(second);
  const wire = (world) => world.log.map(({ pdu }) => pdu);
  assert.deepEqual(wire(first), wire(second));
});

test("members and the serving node follow a join and a leave by themselves", async (t) => {
  const world = await open(t, 6);
  await round(world);
  const [removed, ...rest] = world.devices;
  rest.push(...(await world.join(1)));
  await change(world, "removeMembers", [removed]);
  world.simulation.restartHome();
  assert.deepEqual(await round(world, rest), { updates: 0, requests: 1 });
  assert.equal((await world.attach([removed]))[0].code, "unknown-subscriber");
  assert.notDeepEqual(keysOf(removed).gk, keysOf(rest[0]).gk);
});

test("a member too far behind, or with damaged keys, gets new ones within the group's one request", async (t) => {
  const world = await open(t, 30);
  await round(world);
  const [sleeper, damaged, ...rest] = world.devices;
  for (const count of [MAX_STEPS, 1]) {
    await change(world, "removeMembers", rest.splice(0, count));
    assert.equal((await round(world, [damaged, ...rest])).updates, 0);
  }
  damaged.credentials.protocols["crt-aka"].keys[20] ^= 1;
  assert.deepEqual(await round(world, [sleeper, damaged, ...rest]), { updates: 2, requests: 1 });
});

test("members that are ahead of home, as after a restore from backup, recover", async (t) => {
  const world = await open(t, 3);
  for (const device of world.devices) {
    device.credentials.protocols["crt-aka"] = stateOf({ ...keysOf(device), gk: Buffer.alloc(16) }, 1000);
  }
  await round(world);
  for (const device of world.devices) device.credentials.protocols["crt-aka"].sqn = 1000;
  await round(world);
});

test("a rebuild replaces every secret, in band", async (t) => {
  const world = await open(t, 300);
  const before = keysOf(world.devices[7]);
  await world.simulation.store.rekeyGroup((await world.group()).gid);
  assert.deepEqual(await round(world), { updates: 300, requests: 2 });
  const after = keysOf(world.devices[7]);
  assert.equal(after.siblings.length, 9 * 16);
  for (let at = 0; at < 9 * 16; at += 16) assert.ok(!before.siblings.includes(after.siblings.subarray(at, at + 16)));
});

test("a member that returns to find its leaf taken shares a split leaf with the newcomer", async (t) => {
  const world = await open(t, 4);
  await round(world);
  const { leaf } = keysOf(world.devices[0]);
  let newcomer;
  for (let leaving = world.devices[0]; !newcomer || keysOf(newcomer).leaf !== leaf; leaving = newcomer) {
    await change(world, "removeMembers", [leaving]);
    [newcomer] = await world.join(1);
  }
  await change(world, "addMembers", [world.devices[0]]);
  assert.equal((await round(world, [...world.devices.slice(0, 4), newcomer])).updates, 2);
  assert.deepEqual([parentOf(keysOf(newcomer).leaf), keysOf(world.devices[0]).leaf], [leaf, 2 * leaf + 2]);
  await send(world, newcomer, world.devices[0], "hello");
  await send(world, world.devices[1], newcomer, "hello");
  assert.equal(world.peerMessages.length, 2);
});

test("a serving network leaves the tree when its lease has run out, and rejoins at its old leaf", async (t) => {
  const world = await open(t, 3, { policy: { grantSeconds: 60 } });
  const abroad = world.addSite({ plmn: "310410" });
  const steps = [];
  for (const site of [world.site, abroad, world.site]) {
    world.log.length = 0;
    world.moveTo(site);
    await round(world);
    steps.push(["LeaderAuthRequest", "GroupAdmission"].flatMap((type) => decode(find(world.log, type)).news.steps));
    await world.env.advance(61_000);
  }
  const step = (leave, leaf) => ({ leave, leaf });
  assert.deepEqual(steps, [[step(false, 10)], [step(true, 10), step(false, 11)], [step(true, 11), step(false, 10)]]);
});

test("a group of more than one page goes on without a bad member on each", async (t) => {
  const world = await open(t, 1010);
  const bad = [3, 1005];
  for (const id of bad) world.devices[id].credentials.key.k[0] ^= 1;
  const errors = await world.attach();
  assert.deepEqual(
    errors.flatMap((error, id) => (error ? id : [])),
    bad,
  );
  assert.deepEqual(new Set(world.refusals.map(({ identity }) => identity.group.slot)), new Set(bad));
  assert.ok(world.log.every(({ link, pdu }) => link !== "local" || pdu.length < 200));
});

test("a member that gives another's prime spoils nothing for the rest", async (t) => {
  const world = await open(t, 5);
  const [honest, liar] = world.devices;
  const lie = stateOf({ ...keysOf(liar), pn: keysOf(honest).pn }, 0);
  for (let seen = 0; seen < 4; seen++) {
    liar.credentials.protocols["crt-aka"] = lie;
    await assertAllIn(world);
  }
  assert.deepEqual(new Set(world.refusals.map(({ identity }) => identity.group.slot)), new Set([1]));
});

test("a leader's list that is empty or repeats a member is refused without asking home", async (t) => {
  const world = await open(t, 1);
  const { imsi, group } = world.devices[0].credentials;
  const entry = { imsi, slot: 0, epoch: 0 };
  for (const members of [[], [entry, entry]]) {
    const pdu = GroupAttachRequest.encode({ gid: group.gid, members });
    world.inject({ link: "uplink", site: world.site, device: 9, pdu });
    await world.env.advance(500);
  }
  assert.deepEqual(
    world.refusals.map(({ error }) => error.code),
    ["malformed", "malformed"],
  );
  assert.equal(homeRequests(world), 0);
});

test("two groups on one local link elect a leader each", async (t) => {
  const world = await open(t, 3);
  const { store } = world.simulation;
  const { policy } = await world.group();
  const moved = await world.join(3);
  await change(world, "removeMembers", moved);
  const other = await store.createGroup("other", policy, { imsis: moved.map(({ credentials }) => credentials.imsi) });
  for (const [slot, { credentials }] of moved.entries()) {
    Object.assign(credentials, { group: { gid: other.gid, slot }, protocols: { "crt-aka": stateOf(undefined, 0) } });
  }
  await assertAllIn(world);
  assert.equal(typesOf(world.log).filter((type) => type === "GroupAttachRequest").length, 2);
  assert.deepEqual(world.refusals, []);
});

for (const size of [2, 3]) {
  test(`any two of a group of ${size} exchange messages that others cannot read`, async (t) => {
    const world = await open(t, size);
    await round(world);
    const pairs = world.devices.flatMap((a) => world.devices.filter((b) => b !== a).map((b) => [a, b]));
    await world.env.until(Promise.all(pairs.map(([a, b]) => a.sendToPeer(b.id, "valve open"))));
    assert.deepEqual(heard(world).sort(), pairs.map(([a, b]) => `${a.id} to ${b.id}: valve open`).sort());
    assert.ok(world.log.every(({ pdu }) => !pdu.includes("valve")));
  });
}

test("a message between members arrives once, whichever part is lost, changed or repeated", async (t) => {
  const flip = (pdu) => [Buffer.concat([pdu.subarray(0, -1), Buffer.of(pdu.at(-1) ^ 1)])];
  for (const fault of [() => [], (pdu) => [pdu, pdu], flip]) {
    for (let target = 0; target < 4; target++) {
      const world = await open(t, 2);
      world.tamper = (packet) => (packet === world.log[target] ? fault(packet.pdu) : [packet.pdu]);
      await send(world, world.devices[0], world.devices[1], "once");
      assert.deepEqual(heard(world), ["0 to 1: once"]);
    }
  }
});

test("a recorded message is not delivered again, even after the receiver restarts", async (t) => {
  const world = await open(t, 2);
  await send(world, world.devices[0], world.devices[1], "once");
  const recorded = [...world.log];
  for (const restart of [false, true]) {
    if (restart) world.restartDevice(1);
    for (const packet of recorded) world.inject(packet);
    await world.env.advance(1000);
  }
  await send(world, world.devices[0], world.devices[1], "again");
  assert.deepEqual(heard(world), ["0 to 1: once", "0 to 1: again"]);
});

test("a member can neither send nor receive under another's slot", async (t) => {
  const world = await open(t, 3);
  const [absent, insider, third] = world.devices;
  const copy = parseCredentials(formatCredentials(insider.credentials));
  const impostor = world.addDevice({ ...copy, group: { ...absent.credentials.group } });
  absent.credentials.group.slot = 99;
  await assert.rejects(send(world, impostor, third, "forged"), { code: "timeout" });
  await assert.rejects(send(world, third, impostor, "secret"), { code: "timeout" });
  assert.deepEqual(world.peerMessages, []);
});

test("sending says what is wrong", async (t) => {
  const world = await open(t, 2);
  const [first, second] = world.devices;
  await assert.rejects(send(world, first, first, "x"), { code: "invalid-argument" });
  await assert.rejects(first.sendToPeer(-1, "x"), { code: "invalid-argument" });
  await assert.rejects(send(world, first, second, Buffer.alloc(1025)), { code: "limit-exceeded" });
  await assert.rejects(world.env.until(first.sendToPeer(7, "x")), { code: "timeout" });
  await assertAllIn(world, [first]);
  await assert.rejects(send(world, first, second, "x"), { code: "stale-credentials" });
  await assertAllIn(world, [second]);
  await send(world, first, second, "");
  assert.deepEqual(heard(world), ["0 to 1: "]);
});
