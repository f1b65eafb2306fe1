import assert from "node:assert/strict";
import { test } from "node:test";
import { xor } from "../../src/crypto/bytes.ts";
import { prf } from "../../src/crypto/hash.ts";
import { crtAka } from "../../src/protocols/crt-aka/index.ts";
import {
  authOf,
  confirmationOf,
  lmkOf,
  openProof,
  openSqn,
  proofOf,
  resOf,
  sekOf,
  signed,
  withSqn,
} from "../../src/protocols/crt-aka/keys.ts";
import {
  GroupAttachRequest,
  LeaderAuthResponse,
  MemberAuthResponse,
  PeerOffer,
} from "../../src/protocols/crt-aka/messages.ts";
import { keysIn } from "../../src/protocols/crt-aka/state.ts";
import { pairwiseKey, pathTo, secretOf, siblingOf } from "../../src/protocols/crt-aka/tree.ts";
import { assertAllIn, decode, find, openWorld } from "../support/world.ts";

const keysOf = (device) => keysIn(device.credentials.protocols["crt-aka"]);
const last = (world, type) => decode(world.log.findLast((packet) => decode(packet).type === type));

/** Runs `works` with the repair off, where it must give true, and on, where it must give false. */
function weakness(repair, title, devices, works) {
  for (const repaired of [false, true]) {
    test(`${repaired ? "with" : "without"} ${repair}, it is ${!repaired} that ${title}`, async (t) => {
      const world = await openWorld(t, "crt-aka", devices, { off: repaired ? [] : [repair] });
      assert.equal(await works(world, repaired), !repaired);
    });
  }
}

/** Equation 10 for two leaves, from the secrets that these members hold between them. */
function pooledKey(members, a, b, rand) {
  const paths = [...pathTo(a), ...pathTo(b)];
  const common = [...new Set(paths.map(siblingOf))].filter((node) => !paths.includes(node));
  const secrets = common.map((node) => members.map((member) => secretOf(keysOf(member), node)).find(Boolean));
  return prf(secrets.reduce(xor), "crt-aka SK", rand);
}

test("as published, the protocol works through joins, leaves and a rebuild", async (t) => {
  const world = await openWorld(t, "crt-aka", 5, { off: Object.keys(crtAka.repairs) });
  const { gid } = await world.group();
  await assertAllIn(world);
  await world.join(1);
  await world.simulation.store.removeMembers(gid, { imsis: [world.devices[0].credentials.imsi] });
  await assertAllIn(world, world.devices.slice(1));
  await world.simulation.store.rekeyGroup(gid);
  await assertAllIn(world, world.devices.slice(1));
});

weakness("fresh-proofs", "a leader can vouch for a member that is absent", 2, async (world, repaired) => {
  await assertAllIn(world);
  const leader = world.devices[find(world.log, "GroupAttachRequest").device];
  const roll = last(world, "GroupAttachRequest");
  const { leaf, sealed } = last(world, "MemberProof");
  const kept = openProof(pairwiseKey(keysOf(leader), leaf, last(world, "LeaderAuthRequest").rand), sealed);
  const say = async (message, fields) => {
    world.inject({ link: "uplink", site: world.site, device: 9, pdu: message.encode(fields) });
    await world.env.advance(500);
  };
  await say(GroupAttachRequest, roll);
  const { rand, sealedSqn } = last(world, "LeaderAuthRequest");
  const sek = sekOf(leader.credentials.key, roll.gid);
  const lmk = lmkOf(sek, rand);
  const sqn = openSqn(lmk, sealedSqn);
  await say(LeaderAuthResponse, { res: resOf(lmk, rand) });
  const run = { rand, snId: world.site.location.snId, nonce: roll.members[0].nonce };
  const own = proofOf({ repaired: () => repaired }, sek, keysOf(leader).pn, run);
  const xcv = [withSqn(confirmationOf([own, kept]), sqn)];
  const response = { xcv, auth: authOf([own.auth1, kept.auth1], sqn), missing: [] };
  world.log.length = 0;
  await say(MemberAuthResponse, signed(lmk, MemberAuthResponse, response));
  const { refused } = last(world, "GroupAdmission");
  assert.ok(!refused.includes(0));
  return !refused.includes(1);
});

weakness("own-key", "a member accepts a recorded run, and its old key", 2, async (world) => {
  await assertAllIn(world);
  world.log.length = 0;
  const start = world.env.now();
  await assertAllIn(world);
  const leader = find(world.log, "GroupAttachRequest").device;
  const member = world.devices[1 - leader];
  const old = world.deviceKeys.findLast(({ device }) => device === member.id).kasme;
  for (const packet of world.log.filter(({ link, device }) => link === "local" && device === leader)) {
    world.env.setTimer(packet.at - start, () => world.inject(packet));
  }
  world.devices[leader].stop();
  world.deviceKeys.length = 0;
  await assertAllIn(world, [member]);
  return world.deviceKeys[0].kasme.equals(old);
});

weakness("own-key", "two members can work out a third's key with the serving node", 3, async (world) => {
  await assertAllIn(world);
  const [victim, ...others] = world.devices;
  const { rand } = last(world, "LeaderAuthRequest");
  const guess = pooledKey(others, keysOf(victim).leaf, last(world, "GroupAdmission").leaf, rand);
  return world.deviceKeys.find(({ device }) => device === victim.id).kasme.equals(guess);
});

weakness("find-culprit", "one member with a wrong key fails its leader's whole exchange", 6, async (world) => {
  await assertAllIn(world);
  const bad = world.devices[0];
  bad.credentials.key.k[0] ^= 1;
  // It wakes just after the others, so that it does not lead.
  world.env.setTimer(150, () => bad.attach(() => {}));
  await world.attach(world.devices.slice(1));
  assert.ok(world.refusals.length > 0);
  return world.refusals[0].identity.group.slot !== 0;
});

weakness("peer-group-key", "a removed member can still send to the others", 3, async (world) => {
  const [removed, ...rest] = world.devices;
  await world.simulation.store.removeMembers((await world.group()).gid, { imsis: [removed.credentials.imsi] });
  await assertAllIn(world, rest);
  // It ignores the sign that its keys are old, as a hostile device would.
  const { epoch } = keysOf(removed);
  world.tamper = (packet) => {
    if (decode(packet).type !== "PeerOffer") return [packet.pdu];
    return [PeerOffer.encode({ ...decode(packet), epoch })];
  };
  await world.env.until(removed.sendToPeer(1, "still here")).catch((error) => assert.equal(error.code, "timeout"));
  assert.ok(find(world.log, "PeerData"));
  return world.peerMessages.length > 0;
});

test("it stays true that two members can work out others' pairwise key, until the tree is rebuilt", async (t) => {
  const world = await openWorld(t, "crt-aka", 4);
  // Not the two leaves below one of the key's nodes: that node's secret is restricted for both.
  const [a, c, b, d] = world.devices;
  const pair = [c, d];
  const rand = Buffer.alloc(16);
  const known = () => pooledKey(pair, keysOf(a).leaf, keysOf(b).leaf, rand);
  const { store } = world.simulation;
  const { gid } = await world.group();
  await store.removeMembers(gid, { imsis: pair.map(({ credentials }) => credentials.imsi) });
  await assertAllIn(world, [a, b]);
  assert.deepEqual(known(), pairwiseKey(keysOf(a), keysOf(b).leaf, rand));
  await store.rekeyGroup(gid);
  await assertAllIn(world, [a, b]);
  assert.notDeepEqual(known(), pairwiseKey(keysOf(a), keysOf(b).leaf, rand));
});
