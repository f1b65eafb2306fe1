import assert from "node:assert/strict";
import { test } from "node:test";
import { protocols, standardProtocol } from "../../src/protocols/registry.ts";
import { formatCredentials, parseCredentials } from "../../src/protocols/shared/credentials.ts";
import { sweep } from "../support/sweeps.ts";
import { assertAllIn, openWorld } from "../support/world.ts";
import { assertSound, names } from "./harness.ts";

const isNamed = (world, { credentials }) => world.refusals.some(({ identity }) => names(identity, credentials));
const hasSession = (world, { credentials }) =>
  world.sessions.some(({ session }) => names(session.identity, credentials));

async function changeGroup(world, change, devices) {
  const imsis = devices.map(({ credentials }) => credentials.imsi);
  await world.simulation.store[change]((await world.group()).gid, { imsis });
}

for (const protocol of protocols) {
  const { name } = protocol;

  for (const size of [1, 2, 3, sweep(70, 1000)]) {
    test(`${name}: a group of ${size} gets in, each member with a fresh key that both ends hold`, async (t) => {
      const world = await openWorld(t, name, size);
      await assertAllIn(world);
      await assertAllIn(world);
      assert.equal(world.sessions.length, 2 * size);
      assertSound(world);
    });
  }

  test(`${name}: the host program learns each IMSI, and data passes both ways`, async (t) => {
    const world = await openWorld(t, name, 4);
    await assertAllIn(world);
    for (const device of world.devices) device.send(device.credentials.imsi);
    await world.env.advance(200);
    assert.equal(world.received.length, 4);
    for (const { session, data } of world.received) {
      assert.equal(await world.env.until(session.imsi()), data.toString());
      session.detach();
    }
    await world.env.advance(200);
    assert.ok(world.devices.every(({ attached }) => !attached));
  });

  test(`${name}: the others get in without a member that never wakes`, async (t) => {
    const world = await openWorld(t, name, 5);
    for (let round = 0; round < 3; round++) await assertAllIn(world, world.devices.slice(1));
    assert.ok(!hasSession(world, world.devices[0]));
    await assertAllIn(world);
  });

  test(`${name}: a member that falls silent is named, and the others get in`, async (t) => {
    for (let silent = 0; silent < 4; silent++) {
      const world = await openWorld(t, name, 4);
      const device = world.devices[silent];
      world.tamper = (packet) => {
        if (packet.device === silent && packet.link !== "downlink") world.env.setTimer(0, () => device.stop());
        return [packet.pdu];
      };
      const errors = await world.attach();
      assert.equal(errors.filter(Boolean).length, 1);
      await world.env.advance(100_000);
      // A leader lost before it spoke to the network leaves nothing to name it by.
      const lostLeader = world.log[0].link === "local" && world.log[0].device === silent;
      assert.ok(lostLeader || isNamed(world, device), `member ${silent} is not named`);
      assert.ok(!hasSession(world, device));
    }
  });

  test(`${name}: a member with a wrong key is refused and named, and the others get in`, async (t) => {
    for (let bad = 0; bad < 4; bad++) {
      for (const earlierAttaches of [0, 1]) {
        const world = await openWorld(t, name, 4);
        if (earlierAttaches) await assertAllIn(world);
        world.sessions.length = 0;
        world.devices[bad].credentials.key.k[0] ^= 1;
        const errors = await world.attach();
        assert.deepEqual(
          errors.map(Boolean),
          [0, 1, 2, 3].map((id) => id === bad),
        );
        await world.env.advance(100_000);
        assert.ok(!hasSession(world, world.devices[bad]));
        assert.ok(isNamed(world, world.devices[bad]), `member ${bad} is not named`);
      }
    }
  });

  test(`${name}: a member's own keys do not get it in as another`, async (t) => {
    const world = await openWorld(t, name, 3);
    await assertAllIn(world);
    const [victim, insider] = world.devices.map(({ credentials }) => parseCredentials(formatCredentials(credentials)));
    const impostor = world.addDevice({ ...insider, imsi: victim.imsi, group: victim.group });
    world.sessions.length = 0;
    await world.attach([impostor, world.devices[2]]);
    assert.ok(!hasSession(world, world.devices[0]));
    await assertAllIn(world, world.devices.slice(0, 3));
  });

  test(`${name}: whoever speaks to the network first can be lost at any point`, async (t) => {
    for (let spoken = 1; spoken <= 6; spoken++) {
      const world = await openWorld(t, name, 4);
      let first;
      let left = spoken;
      world.tamper = (packet) => {
        if (packet.link === "uplink") first ??= world.devices[packet.device];
        if (packet.link === "uplink" && packet.device === first.id && --left === 0)
          world.env.setTimer(0, () => first.stop());
        return [packet.pdu];
      };
      const errors = await world.attach();
      assert.deepEqual(
        errors.filter((error, id) => error && id !== first.id),
        [],
      );
      assertSound(world);
    }
  });

  test(`${name}: a removed member is refused once the grant has run out, and can return`, async (t) => {
    const world = await openWorld(t, name, 4, { policy: { grantSeconds: 60 } });
    await assertAllIn(world);
    const [removed, disabled] = world.devices;
    const { store } = world.simulation;
    // Outside a group a subscriber may still use the standard, so there removal means disabling it.
    if (protocol === standardProtocol) await store.setEnabled(removed.credentials.imsi, false);
    await changeGroup(world, "removeMembers", [removed]);
    await store.setEnabled(disabled.credentials.imsi, false);
    await world.env.advance(130_000);
    world.sessions.length = 0;
    assert.deepEqual((await world.attach()).map(Boolean), [true, true, false, false]);
    assert.equal(world.sessions.length, 2);

    await changeGroup(world, "addMembers", [removed]);
    for (const { credentials } of [removed, disabled]) await store.setEnabled(credentials.imsi, true);
    await world.env.advance(10_000);
    await assertAllIn(world);
  });

  test(`${name}: new members get in at once, and so does one that slept through every change`, async (t) => {
    const world = await openWorld(t, name, 4, { policy: { grantSeconds: 3600 } });
    await assertAllIn(world);
    const [sleeper, ...awake] = world.devices;
    for (let step = 0; step < 6; step++) {
      awake.push(...(await world.join(2)));
      await changeGroup(world, "removeMembers", awake.splice(1, 1));
      if (step === 3) await world.simulation.store.rekeyGroup((await world.group()).gid);
      if (step % 2) await world.env[sweep("skip", "advance")](4_000_000);
      await assertAllIn(world, awake);
    }
    await assertAllIn(world, [sleeper]);
    await assertAllIn(world, [sleeper, ...awake]);
    assertSound(world);
  });

  test(`${name}: home refuses a network that the policy does not name`, async (t) => {
    const world = await openWorld(t, name, 5, { policy: { servingNetworks: ["99970"] } });
    assert.ok((await world.attach()).every((error) => error?.code === "not-allowed"));
    world.moveTo(world.addSite({ plmn: "99970" }));
    await assertAllIn(world);
  });

  test(`${name}: devices get in when home comes back`, async (t) => {
    const world = await openWorld(t, name, 5);
    world.simulation.homeUp = false;
    world.env.setTimer(25_000, () => {
      world.simulation.homeUp = true;
    });
    await assertAllIn(world);
  });
}
