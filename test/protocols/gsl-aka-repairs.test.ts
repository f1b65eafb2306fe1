import assert from "node:assert/strict";
import { test } from "node:test";
import { gslAka } from "../../src/protocols/gsl-aka/index.ts";
import { AMF, macHssOf, macMmeOf, tkOf } from "../../src/protocols/gsl-aka/keys.ts";
import { GroupChallenge, GroupIdentityRequest } from "../../src/protocols/gsl-aka/messages.ts";
import { assertAllIn, decode, find, homeRequests, openWorld, typesOf } from "../support/world.ts";

const PUBLISHED = Object.keys(gslAka.repairs);

/** Runs a trial with the repair off, with all off, and with all on; it returns whether the weakness showed. */
function weakness(repair, title, trial, { asPublished = true } = {}) {
  for (const [mode, off, shows] of [
    [`without ${repair}`, [repair], true],
    ["as published", PUBLISHED, asPublished],
    ["repaired", [], false],
  ]) {
    test(`${mode}: ${title}: ${shows ? "yes" : "no"}`, async (t) => {
      assert.equal(await trial((devices) => openWorld(t, "gsl-aka", devices, { off })), shows);
    });
  }
}

/** Cuts the devices off from the network; `reply` answers in its place. */
function standIn(world, reply) {
  world.tamper = (packet) => {
    if (packet.link === "local") return [packet.pdu];
    if (packet.link === "downlink") return [];
    const message = decode(packet);
    const pdu = message.type === "AccessRequest" ? GroupIdentityRequest.encode(message) : reply(message);
    if (pdu) world.inject({ ...packet, link: "downlink", pdu });
    return [];
  };
}

weakness("fresh-challenge", "a recorded AUTH_MME brings an old key back", async (open) => {
  const world = await open(1);
  await assertAllIn(world);
  const recorded = world.log.filter(({ link }) => link === "downlink").slice(1);
  standIn(world, () => recorded.shift()?.pdu);
  await world.attach();
  const [first, second] = world.deviceKeys;
  return second?.kasme.equals(first.kasme) ?? false;
});

weakness("member-check", "a member's forged AUTH_MME is answered by the others", async (open) => {
  const world = await open(3);
  const [insider, ...victims] = world.devices;
  const { kg, idG } = insider.credentials.protocols["gsl-aka"];
  standIn(world, ({ type, ts }) => {
    if (type !== "GroupIdentity") return undefined;
    const [randHss, randMme] = [world.env.random(16), world.env.random(16)];
    const tk = tkOf(kg, idG, randHss);
    const macHss = macHssOf(insider.setting, tk, randHss, AMF, ts);
    const members = victims.map(() => ({ proof: world.env.random(8) }));
    const authMme = { macMme: macMmeOf(tk, macHss, randMme), randMme, macHss, randHss, amf: AMF, members };
    return GroupChallenge.encode({ parts: [{ refused: [], authMme }] });
  });
  await world.attach(victims);
  assert.equal(world.deviceKeys.length, 0, "key confirmation stops the forger in any case");
  return typesOf(world.log).includes("MemberResponse");
});

weakness("keep-identifiers", "a run that is cut after step 7 locks the group out", async (open) => {
  const world = await open(3);
  world.tamper = (packet) => {
    if (decode(packet).type !== "GroupChallenge") return [packet.pdu];
    world.tamper = undefined;
    world.site.restart("crash");
    return [];
  };
  await world.attach();
  assert.ok(!typesOf(world.log).includes("RefreshRequest"));
  return (await world.attach()).every(Boolean);
});

weakness(
  "refuse-replays",
  "replays of AUTH_G make home forget the identifiers that members hold",
  async (open) => {
    const world = await open(3);
    await assertAllIn(world);
    const recorded = ["AccessRequest", "GroupIdentity"].map((type) => find(world.log, type));
    for (const device of [97, 98]) {
      for (const packet of recorded) {
        world.inject({ ...packet, device });
        await world.env.advance(500);
      }
    }
    await assertAllIn(world);
    return typesOf(world.log).includes("RefreshRequest");
  },
  // There home has already dropped the TID that the replay carries.
  { asPublished: false },
);

weakness("name-bad-member", "one wrong key fails the run, and no one is named", async (open) => {
  const world = await open(4);
  world.devices[2].credentials.key.k[0] ^= 1;
  const errors = await world.attach();
  const named = new Set(world.refusals.flatMap(({ identity }) => identity?.group?.slot ?? []));
  if (named.size === 0)
    return !typesOf(world.log).slice(0, typesOf(world.log).indexOf("MemberRefused")).includes("GroupChallenge");
  assert.deepEqual(errors.map(Boolean), [false, false, true, false]);
  assert.deepEqual([...named], [2]);
  return false;
});

test("a wrong XMAC names its member without a further home request, and the member tries again", async (t) => {
  const world = await openWorld(t, "gsl-aka", 4);
  let victim;
  world.tamper = (packet) => {
    if (victim !== undefined || decode(packet).type !== "MemberResponse") return [packet.pdu];
    victim = packet.device;
    return [Buffer.from(packet.pdu).fill(0, 3)];
  };
  await assertAllIn(world);
  assert.deepEqual(
    world.refusals.map(({ identity }) => identity.group.slot),
    [victim],
  );
  assert.equal(homeRequests(world), 2);
});
