// Checks that no attack of the audit depends on, or that it does not reach. `npm run mutants` takes each out.
import assert from "node:assert/strict";
import { test } from "node:test";
import { prf128 } from "../../src/crypto/hash.ts";
import { decodeDiameter } from "../../src/lab/decode.ts";
import { decoyLease } from "../../src/protocols/lease-aka/keys.ts";
import { LeaseMiss } from "../../src/protocols/lease-aka/messages.ts";
import { makeTid, slotOfTid } from "../../src/protocols/shared/temporary-id.ts";
import { HEIGHT } from "../../src/protocols/tree-aka/keys.ts";
import { servingIdentity } from "../../src/serving/server.ts";
import { assertAllIn, decode, find, openWorld, typesOf } from "../support/world.ts";

/** A copy, with the last bit of that value changed. */
function damaged(bytes, value) {
  const copy = Buffer.from(bytes);
  copy[bytes.lastIndexOf(value) + value.length - 1] ^= 1;
  return copy;
}

/** Damages a field in every message of one type. */
function damage(world, type, pick) {
  world.tamper = (packet) => {
    const value = decode(packet).type === type && pick(decode(packet));
    return [value ? damaged(packet.pdu, value) : packet.pdu];
  };
}

/** Moves the devices to a node whose requests to home, and the answers, pass through these. */
function tapHome(world, { request = (bytes) => bytes, answer = (bytes) => bytes }) {
  const link = world.simulation.connect(servingIdentity({ plmn: "00101" }));
  const home = {
    realm: link.realm,
    request: (bytes, done) => link.request(request(bytes), (error, reply) => done(error, reply && answer(reply))),
  };
  world.moveTo(world.addSite({ home }));
}

const stateOf = (world) => world.devices[0].credentials.protocols[world.protocol.name];

for (const [name, type, pick, never, off] of [
  ["rb-aka", "RbGrantRequest", ({ mac }) => mac, "RbGrant"],
  ["se-aka", "SeAuthenticationRequest", ({ rG }) => rG, "SeAuthenticationResponse"],
  ["gsl-aka", "GroupChallenge", ({ parts }) => parts[0].authMme?.amf, "GroupResponse"],
  ["gsl-aka", "GroupResponse", ({ xmacG }) => xmacG[0], "GroupResult", ["name-bad-member"]],
]) {
  test(`${name}: a damaged ${type} brings no ${never}`, async (t) => {
    const world = await openWorld(t, name, 1, { off });
    damage(world, type, pick);
    await world.attach();
    assert.ok(find(world.log, type));
    assert.equal(find(world.log, never), undefined);
  });
}

test("crt-aka: new keys with a wrong tag are not taken", async (t) => {
  const world = await openWorld(t, "crt-aka", 1);
  stateOf(world).keys[20] ^= 1;
  damage(world, "LeaderAuthRequest", ({ sealedKeys }) => sealedKeys);
  await world.attach();
  assert.ok(decode(find(world.log, "LeaderAuthRequest")).sealedKeys);
  assert.equal(world.deviceKeys.length, 0);
});

test("crt-aka: a member's proof with a wrong tag counts as missing", async (t) => {
  const world = await openWorld(t, "crt-aka", 2);
  damage(world, "MemberProof", ({ sealed }) => sealed);
  await world.attach();
  assert.deepEqual(decode(find(world.log, "MemberAuthResponse")).missing, [1]);
});

test("crt-aka: a node whose group key is not home's joins again", async (t) => {
  const world = await openWorld(t, "crt-aka", 1);
  await assertAllIn(world);
  await assertAllIn(world);
  world.site.node.table.scope("crt-aka").get(`seat/${(await world.group()).gid}`).ring.gk[0] ^= 1;
  await assertAllIn(world);
});

for (const [type, field, sent] of [
  ["PeerOffer", "nonce", false],
  ["PeerAck", "mac", true],
]) {
  test(`crt-aka: a member does not believe a ${type} with a wrong ${field}`, async (t) => {
    const world = await openWorld(t, "crt-aka", 2);
    damage(world, type, (message) => message[field]);
    await assert.rejects(world.env.until(world.devices[0].sendToPeer(1, "hello")), { code: "timeout" });
    assert.equal(typesOf(world.log).includes("PeerData"), sent);
  });
}

test("gsl-aka: home refuses a location area of another network", async (t) => {
  const world = await openWorld(t, "gsl-aka", 1);
  const answers = [];
  tapHome(world, {
    request(bytes) {
      const { lai } = decodeDiameter(bytes);
      const copy = Buffer.from(bytes);
      if (lai) copy[bytes.lastIndexOf(lai)] ^= 1;
      return copy;
    },
    answer(bytes) {
      answers.push(bytes);
      return bytes;
    },
  });
  await world.attach();
  assert.ok(answers.some((bytes) => bytes.includes("the LAI is not in the network that asks")));
});

test("lease-aka: a miss for another request is passed over", async (t) => {
  const world = await openWorld(t, "lease-aka", 1);
  const miss = LeaseMiss.encode({ nonce: Buffer.alloc(16), term: stateOf(world).term });
  world.tamper = (packet) => (decode(packet).type === "LeaseChallenge" ? [miss, packet.pdu] : [packet.pdu]);
  await assertAllIn(world);
  assert.deepEqual(typesOf(world.log).slice(0, 3), ["LeaseRequest", "LeaseChallenge", "LeaseProof"]);
});

test("lease-aka: a decoy depends on the device's key, the lease that it hides and the device's own term", () => {
  const [root, lease] = [Buffer.alloc(16, 1), Buffer.alloc(16, 2)];
  assert.deepEqual(decoyLease(root, lease, { epoch: 3, seconds: 4 }), prf128(root, "lease decoy", lease, 3, 4));
});

test("se-aka: the ticket of a grant covers the network and every term, under the group's secret", async (t) => {
  const world = await openWorld(t, "se-aka", 1);
  let grant;
  tapHome(world, {
    answer(bytes) {
      grant ??= decodeDiameter(bytes).grant;
      return bytes;
    },
  });
  await world.join(1);
  await assertAllIn(world, world.devices.slice(0, 1));
  const { rHss, amf, version, notAfter } = grant.terms;
  const [{ secret }, { snId }] = [await world.group(), world.site.location];
  assert.deepEqual(grant.ticket, prf128(secret, "se-aka page ticket", snId, rHss, amf, version, notAfter));
});

test("tree-aka: a device does not store a refill that the network has changed", async (t) => {
  const world = await openWorld(t, "tree-aka", 1);
  stateOf(world).values = Buffer.alloc(0);
  let refills = 0;
  tapHome(world, {
    answer(bytes) {
      const { refill } = decodeDiameter(bytes);
      if (refill) refills++;
      return refill ? damaged(bytes, refill.values) : bytes;
    },
  });
  await assertAllIn(world);
  assert.deepEqual([refills, stateOf(world).values.length], [1, 0]);
});

test("tree-aka: members at one place in two trees have different leaves", async (t) => {
  const world = await openWorld(t, "tree-aka", 1);
  const { home, settings } = world.protocol;
  const [group, { key }] = [await world.group(), world.devices[0].credentials];
  const io = { group, settings: settings.parse({}), repaired: () => true, record() {}, voided: () => [] };
  const [first, second] = await home.provision(io, [
    { slot: 0, key },
    { slot: 2 ** HEIGHT, key },
  ]);
  assert.notDeepEqual(first.values, second.values);
});

test("a temporary identity under another key names no slot", () => {
  const key = Buffer.alloc(16, 1);
  const tid = makeTid(key, 5, Buffer.alloc(7));
  assert.deepEqual([slotOfTid(key, tid), slotOfTid(Buffer.alloc(16, 2), tid)], [5, undefined]);
});
