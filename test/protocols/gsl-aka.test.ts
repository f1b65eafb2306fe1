import assert from "node:assert/strict";
import crypto from "node:crypto";
import { syncBuiltinESMExports } from "node:module";
import { test } from "node:test";
import fc from "fast-check";
import { prf128 } from "../../src/crypto/hash.ts";
import { credentialsOf } from "../../src/home/groups/provision.ts";
import { merkleRoot } from "../../src/protocols/gsl-aka/group-key.ts";
import { gslAka } from "../../src/protocols/gsl-aka/index.ts";
import { GroupIdentity } from "../../src/protocols/gsl-aka/messages.ts";
import { advance } from "../../src/protocols/gsl-aka/roll.ts";
import { formatCredentials, parseCredentials } from "../../src/protocols/shared/credentials.ts";
import { assertAllIn, decode, homeRequests, openWorld, typesOf } from "../support/world.ts";

const stateOf = ({ credentials }) => credentials.protocols["gsl-aka"];
const distinct = (devices, field) => new Set(devices.map((device) => stateOf(device)[field].toString("hex"))).size;
const count = (world, type) => typesOf(world.log).filter((each) => each === type).length;

/** Counts home's writes from now on, and follows how many TIDs its directory gains. */
function watchStore(world) {
  const { store } = world.simulation;
  const { updateRecord } = store;
  const seen = { writes: 0, tids: 0 };
  store.updateRecord = async (gid, key, change) => {
    const value = await updateRecord(gid, key, change);
    seen.writes++;
    if (key.includes("/tid/")) seen.tids += value ? 1 : -1;
    return value;
  };
  return seen;
}

test("the Merkle root pairs neighbours, and lifts an odd one", () => {
  const [a, b, c] = [1, 2, 3].map((fill) => Buffer.alloc(16, fill));
  const node = (left, right) => prf128(left, "gsl-aka node", right);
  assert.deepEqual(merkleRoot([a, b, c]), node(node(a, b), c));
});

test("home always knows the TMSI that a member holds, whichever answers are lost", () => {
  fc.assert(
    fc.property(fc.array(fc.boolean()), (arrivals) => {
      const io = { repaired: () => true };
      const entry = { ts: 0, held: [{ tag: 0 }] };
      let holds = 0;
      for (const [at, arrives] of arrivals.entries()) {
        assert.ok(advance(io, entry, holds, at + 1, { tag: at + 1 }));
        assert.ok(!advance(io, entry, holds, at + 1, { tag: -1 }), "a replay passed");
        assert.ok(entry.held.length <= 3);
        if (arrives) holds = at + 1;
      }
    }),
    { seed: 1 },
  );
});

test("a burst is steps 1 to 12 and one home request, and no identifier is used twice", async (t) => {
  const world = await openWorld(t, "gsl-aka", 20);
  const store = watchStore(world);
  for (let round = 0; round < 3; round++) await assertAllIn(world);
  assert.equal(homeRequests(world), 3);
  assert.deepEqual(store, { writes: 8, tids: 1 });
  assert.deepEqual(typesOf(world.log.filter(({ link }) => link !== "local")).slice(0, 6), [
    ...["AccessRequest", "GroupIdentityRequest", "GroupIdentity"],
    ...["GroupChallenge", "GroupResponse", "GroupResult"],
  ]);
  const identifiers = world.log
    .map(decode)
    .flatMap(({ type, parts }) => (type === "GroupIdentity" ? parts : []))
    .flatMap(({ tid, cohorts }) => [tid, ...cohorts[0].members.map(({ tmsi }) => tmsi)]);
  assert.equal(new Set(identifiers.map((each) => each.toString("hex"))).size, 3 * 21);
});

test("overlapping runs of any subsets cost one request each, no refresh, and bounded state", async (t) => {
  const world = await openWorld(t, "gsl-aka", 12);
  const store = watchStore(world);
  const sites = [world.site, world.addSite({ name: "b.example", tac: 2 }), world.addSite({ plmn: "99970" })];
  let mostTids = 0;
  for (let round = 0; round < 30; round++) {
    const awake = world.devices.filter(({ id }) => id > 0 && world.env.random(1)[0] < 180);
    for (const device of awake) world.moveTo(sites[world.env.random(1)[0] % 3], [device]);
    await assertAllIn(world, awake);
    mostTids = Math.max(mostTids, distinct(world.devices, "tid"));
    assert.ok(store.tids <= 2 * 12);
  }
  await assertAllIn(world, [world.devices[0]]);
  assert.ok(mostTids > 3);
  assert.equal(homeRequests(world), count(world, "AccessRequest"));
  assert.ok(store.writes <= 3 * homeRequests(world));
});

test("a run that spans two blocks is still one request", async (t) => {
  const world = await openWorld(t, "gsl-aka", 1003);
  const awake = [...world.devices.slice(0, 2), ...world.devices.slice(998)];
  for (let round = 0; round < 3; round++) await assertAllIn(world, awake);
  assert.equal(homeRequests(world), 3);
  assert.equal(distinct(awake, "tid"), 2);
});

test("join, leave and rekey each renew the group key, which arrives within the run", async (t) => {
  const world = await openWorld(t, "gsl-aka", 5);
  const { store } = world.simulation;
  const { gid } = await world.group();
  const [leaver, sleeper, ...awake] = world.devices;
  const keys = new Set([stateOf(leaver).kg.toString("hex")]);
  for (const change of [
    async () => awake.push(...(await world.join(1))),
    () => store.removeMembers(gid, { imsis: [leaver.credentials.imsi] }),
    () => store.rekeyGroup(gid),
  ]) {
    await change();
    await assertAllIn(world, awake);
    assert.equal(distinct(awake, "kg"), 1);
    keys.add(stateOf(awake[0]).kg.toString("hex"));
  }
  assert.equal(keys.size, 4);
  await assertAllIn(world, [sleeper]);
  assert.deepEqual(stateOf(sleeper).kg, stateOf(awake[0]).kg);
  assert.equal(homeRequests(world), 4);
  assert.equal((await world.attach([leaver]))[0].code, "unknown-subscriber");
});

test("exporting credentials writes nothing, and gives what the devices hold", async (t) => {
  const world = await openWorld(t, "gsl-aka", 3);
  await assertAllIn(world);
  const store = watchStore(world);
  for await (const credentials of credentialsOf(world.simulation.store, await world.group(), { env: world.env })) {
    const held = stateOf(world.devices[credentials.group.slot]);
    assert.deepEqual({ ...stateOf({ credentials }), handle: held.handle }, held);
  }
  assert.equal(store.writes, 0);
});

test("a whole fleet that starts from old credentials refreshes once each", async (t) => {
  const world = await openWorld(t, "gsl-aka", 40);
  const old = world.devices.map(({ credentials }) => formatCredentials(credentials));
  for (let round = 0; round < 2; round++) await assertAllIn(world);
  await assertAllIn(
    world,
    old.map((line) => world.addDevice(parseCredentials(line))),
  );
  assert.equal(count(world, "RefreshRequest"), 40);
});

test("damaged state is refreshed, unless the means to refresh are gone too", async (t) => {
  const world = await openWorld(t, "gsl-aka", 5);
  const [a, b, c, d, e] = world.devices.map(stateOf);
  a.kg.fill(0);
  b.tmsi.fill(0);
  c.tid = "text";
  d.idG = Buffer.alloc(16);
  e.tid = e.handle = e.homeKey = undefined;
  assert.deepEqual(
    (await world.attach()).map((error) => error?.code),
    [undefined, undefined, undefined, undefined, "invalid-input"],
  );
});

test("home declines a timestamp outside the window", async (t) => {
  const world = await openWorld(t, "gsl-aka", 1, { settings: ["gsl-aka.windowSeconds=1"] });
  world.tamper = (packet) => {
    if (decode(packet).type !== "GroupIdentity") return [packet.pdu];
    world.env.setTimer(1500, () => world.inject(packet));
    return [];
  };
  assert.equal((await world.attach())[0].code, "authentication-failed");
  assert.match(world.refusals[0].error.message, /timestamp/);
});

test("MAC_G fails when the leader sees another location area than the serving node", async (t) => {
  const world = await openWorld(t, "gsl-aka", 1);
  const elsewhere = world.addSite({ name: "b.example", tac: 2 });
  world.tamper = (packet) => {
    if (packet.link === "local") return [packet.pdu];
    world.inject({ ...packet, site: packet.link === "uplink" ? elsewhere : world.site });
    return [];
  };
  assert.equal((await world.attach())[0].code, "authentication-failed");
  assert.match(world.refusals[0].error.message, /LAI/);
});

test("a run without members is refused before home is asked", async (t) => {
  const world = await openWorld(t, "gsl-aka", 1);
  world.tamper = (packet) =>
    decode(packet).type === "GroupIdentity" ? [GroupIdentity.encode({ ts: 0, parts: [] })] : [packet.pdu];
  await world.attach();
  assert.equal(world.refusals[0].error.code, "limit-exceeded");
  assert.equal(homeRequests(world), 0);
});

/** The label of each HMAC that the devices' roles compute in one attach, seen at the hash function itself. */
async function deviceHashes(t, devices, off) {
  const world = await openWorld(t, "gsl-aka", devices, { off });
  const labels = [];
  const { hash } = crypto;
  crypto.hash = (algorithm, data, encoding) => {
    const label = /^(gsl-aka \w+|muster root key)/.exec(data.toString("latin1", 68, 90))?.[0];
    if (label && /gsl-aka.(member|lead)\.ts/.test(new Error().stack)) labels.push(label.replace("gsl-aka ", ""));
    return hash(algorithm, data, encoding);
  };
  syncBuiltinESMExports();
  try {
    await assertAllIn(world);
  } finally {
    crypto.hash = hash;
    syncBuiltinESMExports();
  }
  return labels;
}

for (const [title, off, steps3to10] of [
  ["as published", Object.keys(gslAka.repairs), ["MAC", "TK", "IK", "CK", "K_ASME", "XMAC"]],
  ["repaired", [], ["MAC", "TK", "proof", "IK", "CK", "K_ASME", "XMAC"]],
]) {
  test(`${title}, a member computes ${steps3to10.length} keyed hashes in steps 3 to 10, the leader 3 more`, async (t) => {
    const member = ["muster root key", ...steps3to10, "TID", "TMSI"];
    const leader = [...member, "MAC_G", "MAC_HSS", "MAC_MME", "XMAC_G"];
    assert.deepEqual((await deviceHashes(t, 1, off)).sort(), leader.toSorted());
    assert.deepEqual((await deviceHashes(t, 3, off)).sort(), [...leader, ...member, ...member].sort());
  });
}
