import assert from "node:assert/strict";
import { test } from "node:test";
import { formatAddress } from "../../src/core/address.ts";
import { systemEnv } from "../../src/core/env.ts";
import { createDevice } from "../../src/device/device.ts";
import { credentialsOf } from "../../src/home/groups/provision.ts";
import { labSubscribers } from "../../src/lab/population.ts";
import { protocols } from "../../src/protocols/registry.ts";
import { formatCredentials } from "../../src/protocols/shared/credentials.ts";
import { defaultPolicy } from "../../src/protocols/shared/policy.ts";
import { startServing } from "../../src/serving/server.ts";
import { openHome } from "../support/home.ts";
import { eventually } from "../support/s6a.ts";
import { assertAllIn, homeRequests, openWorld } from "../support/world.ts";

const grouped = protocols.filter(({ home }) => home).map(({ name }) => name);

async function remove(world, device) {
  await world.simulation.store.removeMembers((await world.group()).gid, { imsis: [device.credentials.imsi] });
  await world.simulation.pushChanges();
}

for (const name of grouped) {
  test(`${name}: a removal is pushed, ends the session and holds across a restart with home gone`, async (t) => {
    const world = await openWorld(t, name, 4);
    await assertAllIn(world);
    const [removed, ...rest] = world.devices;
    for (const device of world.devices) device.send("direct");
    await world.env.advance(100);
    await remove(world, removed);
    await world.env.advance(500);
    assert.deepEqual(
      world.devices.map(({ attached }) => attached),
      [false, true, true, true],
    );
    assert.ok((await world.attach([removed]))[0]);
    await assertAllIn(world, rest);

    world.site.restart("crash");
    world.simulation.homeUp = false;
    assert.ok((await world.attach([removed]))[0]);
    world.simulation.homeUp = true;
    await world.simulation.store.addMembers((await world.group()).gid, { imsis: [removed.credentials.imsi] });
    await world.simulation.pushChanges();
    await world.env.advance(1500);
    await assertAllIn(world);
  });
}

test("a removal that a node was cut off for reaches it when it reconnects", async (t) => {
  const world = await openWorld(t, "lease-aka", 2);
  await assertAllIn(world);
  world.simulation.homeUp = false;
  await remove(world, world.devices[0]);
  await assertAllIn(world);
  world.simulation.homeUp = true;
  await world.env.advance(500);
  assert.deepEqual((await world.attach()).map(Boolean), [true, false]);
});

test("a network that the policy drops, or whose group is deleted, stops serving it", async (t) => {
  for (const change of ["setPolicy", "deleteGroup"]) {
    const world = await openWorld(t, "lease-aka", 2);
    await assertAllIn(world);
    const { gid, policy } = await world.group();
    await world.simulation.store[change](gid, { ...policy, servingNetworks: ["99970"] });
    await world.simulation.pushChanges();
    await world.env.advance(500);
    assert.ok((await world.attach()).every(Boolean));
  }
});

for (const name of ["tree-aka", "se-aka", "lease-aka"]) {
  test(`${name}: a grant in use is renewed before it runs out`, async (t) => {
    const world = await openWorld(t, name, 5, { policy: { grantSeconds: 1200 } });
    await assertAllIn(world);
    await world.env.advance(1_190_000);
    world.simulation.homeUp = false;
    await world.env.advance(400_000);
    await assertAllIn(world);
  });

  test(`${name}: an idle group's grant is not renewed for ever`, async (t) => {
    const world = await openWorld(t, name, 2, { policy: { grantSeconds: 60 } });
    await assertAllIn(world);
    await world.env.advance(2_400_000);
    const asked = homeRequests(world);
    await world.env.advance(600_000);
    assert.equal(homeRequests(world), asked);
  });
}

test("over sockets, home pushes a removal that another process made", async (t) => {
  const { store, address } = await openHome(t, labSubscribers(systemEnv, 0, 2));
  const group = await store.createGroup("meters", defaultPolicy(), { imsiPrefix: "00101" });
  const serving = await startServing({ home: formatAddress(address), listen: "127.0.0.1:0" });
  t.after(() => serving.close());
  const devices = [];
  for await (const credentials of credentialsOf(store, group)) {
    const device = await createDevice({
      credentials: formatCredentials(credentials),
      protocol: "lease-aka",
      serving: serving.address,
    });
    t.after(() => device.close());
    await device.attach();
    devices.push(device);
  }
  await store.setEnabled(devices[0].imsi, false);
  await eventually(() => !devices[0].attached, "the removal");
  await assert.rejects(devices[0].attach(), { code: "unknown-subscriber" });
  await devices[1].attach();
});
