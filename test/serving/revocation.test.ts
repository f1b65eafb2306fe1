// Each figure of the table in docs/changes.md, for the serving node.

import assert from "node:assert/strict";
import { test } from "node:test";
import { credentialsOf } from "../../src/home/groups/provision.ts";
import { whereabouts } from "../../src/home/whereabouts.ts";
import { labSubscribers } from "../../src/lab/population.ts";
import { Proof } from "../../src/protocols/lease2-aka/messages.ts";
import { protocolNames } from "../../src/protocols/registry.ts";
import { withSettings } from "../../src/protocols/shared/policy.ts";
import { messageKey } from "../../src/wire/nas/message.ts";
import { sweep } from "../support/sweeps.ts";
import { assertAllIn, decode, homeRequests, openWorld } from "../support/world.ts";

const HOUR = 3_600_000;
const attached = (devices) => devices.map((device) => device.attached);
const storeOf = (world) => world.simulation.store;

/** Lets home deliver, for the second that the manual allows. */
async function oneSecond(world) {
  for (let tenth = 0; tenth < 10; tenth++) {
    await world.env.until(world.simulation.pushChanges());
    await world.env.advance(100);
  }
}

async function allIn(world, devices = world.devices) {
  await assertAllIn(world, devices);
  // Until a member has sent something, the node reaches it through its leader.
  for (const device of devices) device.send("direct");
  await world.env.advance(100);
}

async function replaceKey(world, { credentials: { imsi } }) {
  const [subscriber] = labSubscribers(world.env, 0, 1);
  await storeOf(world).putSubscribers([{ ...subscriber, imsi }]);
  for await (const credentials of credentialsOf(storeOf(world), await world.group(), { env: world.env })) {
    if (credentials.imsi === imsi) return credentials;
  }
}

async function setPolicy(world, change) {
  const { gid, policy } = await world.group();
  await storeOf(world).setPolicy(gid, change(policy));
}

const changes = {
  "a removal": (world, { credentials }) => storeOf(world).setEnabled(credentials.imsi, false),
  "a new key": replaceKey,
};

for (const name of protocolNames) {
  for (const [what, change] of Object.entries(changes)) {
    test(`${name}: ${what} holds within a second, for good, and disturbs no one else`, async (t) => {
      const world = await openWorld(t, name, 4, { policy: { grantSeconds: 1200 } });
      await allIn(world);
      // By now the next epoch, or the next grant, has been fetched ahead.
      await world.env.advance(1_100_000);
      await allIn(world);
      const [first, old, ...others] = world.devices;
      const rest = [first, ...others];
      const credentials = await change(world, old);
      await oneSecond(world);
      assert.deepEqual(attached(world.devices), [true, false, true, true]);
      for (const waitMs of [0, 150_000, 1_200_000]) {
        await world.env.advance(waitMs);
        await assertAllIn(world, rest);
        assert.ok((await world.attach([old]))[0], `the old device got in after ${waitMs} ms`);
        world.site.restart("crash");
      }
      if (what === "a new key") await assertAllIn(world, [world.addDevice(credentials)]);
    });
  }

  test(`${name}: a key that changes during an attach does not stay in`, async (t) => {
    const world = await openWorld(t, name, 1);
    let held;
    world.tamper = (packet) => {
      // Security Mode Complete, or the proof that stands for it.
      const confirms = packet.pdu[0] >> 4 === 4 || messageKey(packet.pdu) === Proof.key;
      if (packet.link !== "uplink" || homeRequests(world) === 0 || !confirms) return [packet.pdu];
      held = packet;
      return [];
    };
    world.devices[0].attach(() => {});
    await world.env.advance(2000);
    assert.ok(held, "the device never confirmed its key");
    await replaceKey(world, world.devices[0]);
    await oneSecond(world);
    world.tamper = undefined;
    world.inject(held);
    await oneSecond(world);
    assert.equal(world.site.node.sessions.size, 0);
  });

  test(`${name}: a policy without the protocol, or with a shorter grant, holds within a second`, async (t) => {
    const world = await openWorld(t, name, 2);
    await allIn(world);
    await setPolicy(world, (policy) => ({ ...policy, grantSeconds: 7200 }));
    await oneSecond(world);
    assert.deepEqual(attached(world.devices), Array(2).fill(name === "eps-aka"));
    await allIn(world);
    await setPolicy(world, (policy) => ({ ...policy, protocols: [name === "se-aka" ? "rb-aka" : "se-aka"] }));
    await oneSecond(world);
    assert.deepEqual(attached(world.devices), [false, false]);
    assert.ok((await world.attach()).every(Boolean));
  });

  test(`${name}: home knows which node serves a device, until that ends or the node restarts`, async (t) => {
    const world = await openWorld(t, name, 10);
    const served = async () => {
      await world.env.advance(4000);
      const found = [];
      for (const { id, credentials } of world.devices) {
        const subscriber = await storeOf(world).subscriber(credentials.imsi);
        const { location, sessions } = await whereabouts(storeOf(world), credentials.imsi, subscriber);
        if (sessions.length > 0 || (location && !location.purged)) found.push(id);
      }
      return found;
    };
    await allIn(world, [world.devices[1], world.devices[8], world.devices[9]]);
    assert.deepEqual(await served(), [1, 8, 9]);
    world.simulation.homeUp = false;
    world.devices[8].detach();
    await world.env.advance(5000);
    world.simulation.homeUp = true;
    assert.deepEqual(await served(), [1, 9]);
    world.site.restart("crash");
    assert.deepEqual(await served(), []);
  });
}

/** With grants of an hour: how long after the cut a member can still get in, at the worst moment for a cut. */
const CUT_OFF_MS = {
  "tree-aka": HOUR,
  "se-aka": HOUR,
  // A grant, a slot and the skew.
  "rb-aka": HOUR + HOUR + 300_000,
  // An epoch, the eighth of one by which it is fetched ahead, and the skew.
  "lease-aka": HOUR + HOUR / 8 + 300_000,
  "lease2-aka": HOUR + HOUR / 8 + 300_000,
};

for (const name of sweep(["eps-aka", "lease2-aka"], protocolNames)) {
  test(`${name}: a node that is cut off admits a removed member until the stated bound, and no longer`, async (t) => {
    const world = await openWorld(t, name, 1, { policy: { grantSeconds: 3600 } });
    const bound = CUT_OFF_MS[name] ?? 0;
    const worstMoment = name.startsWith("lease") ? HOUR - HOUR / 8 + 1000 : 301_000 * Number(name !== "rb-aka") + 1000;
    await world.env.advance((HOUR + worstMoment - (world.env.now() % HOUR)) % HOUR);
    await assertAllIn(world);
    await world.env.advance(11_000);
    world.simulation.homeUp = false;
    await storeOf(world).setEnabled(world.devices[0].credentials.imsi, false);
    const cutAt = world.env.now();
    if (bound) {
      // The last minutes of skew are for a device whose clock is behind.
      await world.env.advance(bound - 330_000);
      await assertAllIn(world);
    }
    await world.env.advance(cutAt + bound - world.env.now());
    assert.equal(world.site.node.sessions.size, 1, "a session lasts until the node hears from home");
    assert.ok((await world.attach())[0]);
    world.simulation.homeUp = true;
    await oneSecond(world);
    assert.equal(world.site.node.sessions.size, 0);
  });
}

test("lease-aka: X25519 is used from the attach after it is set", async (t) => {
  const world = await openWorld(t, "lease-aka", 2);
  await allIn(world);
  await setPolicy(world, (policy) => withSettings(policy, ["lease-aka.x25519=true"]));
  await oneSecond(world);
  assert.deepEqual(attached(world.devices), [false, false]);
  world.log.length = 0;
  await assertAllIn(world);
  const challenges = world.log.map(decode).filter(({ type }) => type === "LeaseChallenge");
  assert.deepEqual(
    challenges.map(({ share }) => share?.length),
    [32, 32],
  );
});

for (const name of ["tree-aka", "se-aka", "lease-aka"]) {
  test(`${name}: a warm node serves first comers, newcomers and new keys with home gone`, async (t) => {
    const settings = name === "tree-aka" ? ["tree-aka.depth=2"] : [];
    const world = await openWorld(t, name, 6, { policy: { grantSeconds: 1200 }, settings });
    const site = world.addSite({ name: "warm.example", warm: ["group", "not made yet"] });
    const cutOff = async (devices) => {
      world.moveTo(site, devices);
      world.simulation.homeUp = false;
      await assertAllIn(world, devices);
      world.simulation.homeUp = true;
    };
    await world.env.advance(2000);
    await cutOff(world.devices.slice(0, 3));
    // No one comes for longer than a grant lasts.
    await world.env.advance(2_000_000);
    await cutOff(world.devices.slice(3));

    const newcomers = await world.join(2);
    const replaced = world.addDevice(await replaceKey(world, world.devices[0]));
    await oneSecond(world);
    await oneSecond(world);
    await cutOff([...newcomers, replaced]);
  });
}
