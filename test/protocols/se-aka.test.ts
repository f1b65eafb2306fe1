import assert from "node:assert/strict";
import { test } from "node:test";
import { toPromise } from "../../src/core/task.ts";
import { rootKey } from "../../src/crypto/algorithm.ts";
import { entryOf, grantKey } from "../../src/protocols/se-aka/grants.ts";
import { PAGE_SLOTS } from "../../src/protocols/se-aka/home.ts";
import { macG, seconds } from "../../src/protocols/se-aka/keys.ts";
import {
  AccessRequest,
  AuthenticationData,
  AuthRequest,
  ListPage,
  Verdict,
} from "../../src/protocols/se-aka/messages.ts";
import { servingIdentity } from "../../src/serving/server.ts";
import { HomeClient } from "../../src/visited/home-client.ts";
import { DEFAULT_ENTERPRISE } from "../../src/wire/diameter/exchange.ts";
import { encodeTbcd } from "../../src/wire/identity.ts";
import { locationOf } from "../../src/wire/nas/location.ts";
import { assertAllIn, decode, find, homeRequests, openWorld, typesOf } from "../support/world.ts";

const open = (t, devices, options) => openWorld(t, "se-aka", devices, options);
const stateOf = (device) => device.credentials.protocols["se-aka"];
const memoryOf = (site) => site.node.table.scope("se-aka");
const sent = (world, name) => world.log.map(decode).filter(({ type }) => type === name);
const codes = (errors) => errors.map((error) => error?.code);
const grantAt = async (world, site) => memoryOf(site).get(grantKey((await world.group()).gid));

/** Has a site use a grant for good, whoever it was made for. */
async function plant(world, site, grant) {
  const expiresAt = Number.MAX_SAFE_INTEGER;
  memoryOf(site).set(grantKey((await world.group()).gid), { ...grant, expiresAt }, expiresAt);
}

function homeClient(world, plmn = "00101") {
  const { env, simulation } = world;
  const options = { env, identity: servingIdentity({ plmn }), enterprise: DEFAULT_ENTERPRISE };
  const client = new HomeClient({
    ...options,
    link: simulation.connect(options.identity),
    snId: locationOf(plmn).snId,
  });
  return (exchange, request) => env.until(toPromise(client.exchange(exchange, request)));
}

function authOf(world, device, changes) {
  const { key, group } = device.credentials;
  const fresh = { rG: world.env.random(16), tG: seconds(world.env.now()), lai: world.site.location.lai };
  const auth = { gid: group.gid, tid: stateOf(device).tid, fail: false, ...fresh, ...changes };
  return { ...auth, macG: macG(rootKey(key), auth) };
}

for (const off of [[], ["bound-grants", "counter-recovery", "fresh-tids"]]) {
  test(`three bursts cost one request, and three messages a device, with [${off}] off`, async (t) => {
    const world = await open(t, 20, { off });
    for (let round = 0; round < 3; round++) await assertAllIn(world);
    assert.equal(homeRequests(world), 1);
    assert.equal(typesOf(world.log).filter((type) => /^Se[A-Z]/.test(type)).length, 3 * 20 * 3);
  });
}

test("a bad first device is named, and the next takes its place", async (t) => {
  const world = await open(t, 20);
  world.devices[0].credentials.key.k[0] ^= 1;
  assert.deepEqual(codes(await world.attach()), ["authentication-failed", ...new Array(19).fill(undefined)]);
  // Its TID, its SUCI, and the group's grant.
  assert.equal(homeRequests(world), 3);
  assert.equal(world.refusals[0].identity.group.slot, 0);
});

test("a crowd of bad devices holds up a good one for a few round trips", async (t) => {
  const world = await open(t, 201, { homeRttMs: 500 });
  for (const { credentials } of world.devices.slice(0, 200)) credentials.key.k[0] ^= 1;
  const start = world.env.now();
  assert.equal((await world.attach())[200], undefined);
  assert.ok(world.log.findLast(({ device }) => device === 200).at - start < 15 * 500);
});

test("home checks T_G and the LAI before it grants", async (t) => {
  const world = await open(t, 1, { settings: ["se-aka.skewSeconds=100"] });
  const ask = homeClient(world);
  const [device] = world.devices;
  const verdictOf = async (auth) => {
    const { verdict, grant } = await ask(AuthenticationData, auth);
    assert.equal(grant !== undefined, verdict === Verdict.granted);
    return verdict;
  };
  const at = (offset) => authOf(world, device, { tG: seconds(world.env.now()) + offset });
  for (const offset of [-95, 95]) assert.equal(await verdictOf(at(offset)), Verdict.granted);
  for (const offset of [-105, 105]) assert.equal(await verdictOf(at(offset)), Verdict.wrongTime);
  assert.equal(await verdictOf({ ...at(-105), tG: seconds(world.env.now()) }), Verdict.wrongMac);
  assert.equal(await verdictOf({ ...at(0), lai: locationOf("00101", 2).lai }), Verdict.wrongMac);
  assert.equal(await verdictOf({ ...at(0), tid: undefined }), Verdict.unknownIdentity);
  await assert.rejects(homeClient(world, "99970")(AuthenticationData, at(0)), { code: "not-allowed" });
});

test("a device that is relayed from another location area is refused, first or not", async (t) => {
  const world = await open(t, 2);
  const [relayed, local] = world.devices;
  relayed.setting.location = locationOf("00101", 2);
  await world.attach([relayed]);
  await assertAllIn(world, [local]);
  await world.attach([relayed]);
  assert.deepEqual(
    world.refusals.map(({ error }) => error.message.split(" ")[0]),
    ["MAC_G", "MAC_ME"],
  );
  assert.equal(world.sessions.length, 1);
});

for (const [profile, scheme] of [
  ["A", 1],
  ["B", 2],
]) {
  test(`an unknown TID and a MAC failure are mended through a SUCI of profile ${profile}`, async (t) => {
    const world = await open(t, 3, { settings: [`se-aka.profile=${profile}`] });
    stateOf(world.devices[0]).tid.fill(0);
    stateOf(world.devices[1]).gk.fill(0);
    await assertAllIn(world);
    const concealed = sent(world, "SeConcealedIdentity");
    assert.deepEqual(
      concealed.map(({ fail, suci }) => [fail, suci.scheme]),
      [
        [false, scheme],
        [true, scheme],
      ],
    );
    for (const { credentials } of world.devices) {
      const msin = credentials.imsi.slice(-11);
      for (const form of [Buffer.from(msin), encodeTbcd(msin), Buffer.from(`${msin}f`, "hex")])
        assert.ok(world.log.every(({ pdu }) => !pdu.includes(form)));
    }
    const before = homeRequests(world);
    await assertAllIn(world);
    assert.equal(homeRequests(world), before);
  });
}

test("a device that was given another member's TID gets in as itself", async (t) => {
  const world = await open(t, 3);
  const [device, other, gone] = world.devices;
  await world.simulation.store.removeMembers((await world.group()).gid, { imsis: [gone.credentials.imsi] });
  for (const granted of [false, true]) {
    if (granted) await assertAllIn(world, [other]);
    for (const owner of [other, gone]) {
      stateOf(device).tid = stateOf(owner).tid;
      await assertAllIn(world, [device]);
      assert.equal(world.sessions.at(-1).session.identity.group.slot, 0);
    }
  }
});

test("credentials keep working when the policy changes profile", async (t) => {
  const world = await open(t, 1);
  const { gid, policy } = await world.group();
  await world.simulation.store.setPolicy(gid, { ...policy, settings: { "se-aka": { profile: "B" } } });
  await world.join(1);
  for (const device of world.devices) stateOf(device).tid.fill(0);
  await assertAllIn(world);
  assert.deepEqual(
    sent(world, "SeConcealedIdentity").map(({ suci }) => suci.scheme),
    [1, 2],
  );
});

test("a member that left cannot come back through a SUCI", async (t) => {
  const world = await open(t, 2);
  const [device] = world.devices;
  const { store } = world.simulation;
  const imsis = [device.credentials.imsi];
  const { gid, policy } = await world.group();
  await store.removeMembers(gid, { imsis });
  await store.createGroup("other", policy, { imsis });
  stateOf(device).tid.fill(0);
  assert.deepEqual(codes(await world.attach()), ["unknown-subscriber", undefined]);
});

test("a join and a leave each bring a new group key, in band, to members alone", async (t) => {
  const world = await open(t, 5, { policy: { grantSeconds: 60 } });
  const keysOf = (devices) => [...new Set(devices.map((device) => stateOf(device).gk.toString("hex")))];
  await assertAllIn(world);
  const first = keysOf(world.devices);
  await assertAllIn(world, await world.join(3));
  await assertAllIn(world);
  const second = keysOf(world.devices);
  const [leaver, ...rest] = world.devices;
  await world.simulation.store.removeMembers((await world.group()).gid, { imsis: [leaver.credentials.imsi] });
  await world.env.advance(61_000);
  await assertAllIn(world, rest);
  assert.equal(homeRequests(world), 3);
  assert.equal(new Set([...first, ...second, ...keysOf(rest)]).size, 3);
  assert.deepEqual(codes(await world.attach([leaver])), ["unknown-subscriber"]);
  assert.deepEqual(keysOf([leaver]), second);
});

test("a long list comes in pages, under home's terms only", async (t) => {
  const world = await open(t, PAGE_SLOTS + 1);
  const ends = [world.devices[0], world.devices[PAGE_SLOTS - 1], world.devices[PAGE_SLOTS]];
  await assertAllIn(world, ends);
  assert.equal(homeRequests(world), 2);

  const ask = homeClient(world);
  const auth = authOf(world, ends[0]);
  const { terms, ticket } = (await ask(AuthenticationData, auth)).grant;
  const request = { gid: auth.gid, terms, ticket, page: 1 };
  await world.join(1);
  assert.deepEqual(
    (await ask(ListPage, request)).entries.map(({ slot }) => slot),
    [PAGE_SLOTS],
  );
  assert.deepEqual((await ask(ListPage, { ...request, page: 2 ** 32 - 1 })).entries, []);
  const refused = { code: "authentication-failed" };
  await assert.rejects(ask(ListPage, { ...request, terms: { ...terms, notAfter: terms.notAfter + 1 } }), refused);
  await assert.rejects(homeClient(world, "99970")(ListPage, request), refused);
});

test("renewed TIDs work at another network, and at a node that lost its state, for one request each", async (t) => {
  const world = await open(t, 10);
  for (const site of [world.site, world.addSite({ plmn: "99970" }), world.addSite(), world.site]) {
    world.moveTo(site);
    await assertAllIn(world);
  }
  assert.equal(homeRequests(world), 3);
  assert.equal(find(world.log, "SeConcealedIdentity"), undefined);
});

test("forged requests change nothing that the serving node keeps", async (t) => {
  const world = await open(t, 2);
  await assertAllIn(world);
  const [grant, size] = [await grantAt(world, world.site), world.site.node.table.size];
  const access = decode(world.log[0]);
  for (const change of [{ tid: world.env.random(16) }, { version: 99 }, { gid: 99 }]) {
    const pdu = AccessRequest.encode({ ...access, ...change });
    world.inject({ link: "uplink", site: world.site, device: 99, pdu });
    await world.env.advance(500);
  }
  assert.equal(await grantAt(world, world.site), grant);
  assert.equal(world.site.node.table.size, size);
  assert.equal(memoryOf(world.site).get(`i/${access.gid}/0`), 1);
});

test("a changed counter in the challenge is not believed", async (t) => {
  const world = await open(t, 1);
  world.tamper = (packet) => {
    const message = decode(packet);
    if (message.type !== AuthRequest.name) return [packet.pdu];
    world.tamper = undefined;
    return [AuthRequest.encode({ ...message, i: (message.i ^ 1) >>> 0 })];
  };
  await assertAllIn(world);
  assert.equal(decode(find(world.log, "SeConcealedIdentity")).fail, true);
});

for (const repaired of [true, false]) {
  const state = repaired ? "on" : "off";
  const without = (repair) => ({ off: repaired ? [] : [repair] });
  const does = repaired ? "does not" : "does";

  test(`bound-grants ${state}: one network's grant ${does} work at another`, async (t) => {
    const world = await open(t, 2, without("bound-grants"));
    await assertAllIn(world, [world.devices[0]]);
    const abroad = world.addSite({ plmn: "99970" });
    await plant(world, abroad, await grantAt(world, world.site));
    world.moveTo(abroad);
    world.simulation.homeUp = false;
    assert.equal((await world.attach([world.devices[1]]))[0] === undefined, !repaired);
  });

  test(`bound-grants ${state}: a grant ${does} outlive its time`, async (t) => {
    const world = await open(t, 1, { ...without("bound-grants"), policy: { grantSeconds: 60 } });
    await assertAllIn(world);
    await plant(world, world.site, await grantAt(world, world.site));
    world.simulation.homeUp = false;
    await world.env.advance(400_000);
    assert.deepEqual(codes(await world.attach()), [repaired ? "authentication-failed" : undefined]);
  });

  test(`bound-grants ${state}: a member's SV ${does} repeat in the next grant`, async (t) => {
    const world = await open(t, 1, without("bound-grants"));
    const values = [];
    for (const site of [world.site, world.addSite({ tac: 2 })]) {
      world.moveTo(site);
      await assertAllIn(world);
      values.push(entryOf(await grantAt(world, site), 0).sv);
    }
    assert.equal(values[0].equals(values[1]), !repaired);
  });

  test(`counter-recovery ${state}: a lost last message ${does} lock the device out`, async (t) => {
    const world = await open(t, 1, without("counter-recovery"));
    await assertAllIn(world);
    world.tamper = ({ link, pdu }) => {
      if (link !== "downlink" || world.sessions.length < 2) return [pdu];
      world.tamper = undefined;
      world.env.setTimer(0, () => world.restartDevice(0));
      return [];
    };
    await world.attach();
    for (let round = 0; round < 3; round++) {
      assert.deepEqual(codes(await world.attach()), [repaired ? undefined : "authentication-failed"]);
    }
    if (repaired) assert.equal(homeRequests(world), 1);
  });

  test(`fresh-tids ${state}: the TID ${does} link a device's attaches`, async (t) => {
    const world = await open(t, 1, without("fresh-tids"));
    for (let round = 0; round < 3; round++) await assertAllIn(world);
    const tids = new Set(sent(world, "SeAccessRequest").map(({ tid }) => tid.toString("hex")));
    assert.equal(tids.size, repaired ? 3 : 1);
    assert.equal(
      world.log.some(({ pdu }) => pdu.includes(stateOf(world.devices[0]).tid)),
      !repaired,
    );
  });
}
