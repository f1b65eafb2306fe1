import assert from "node:assert/strict";
import { test } from "node:test";
import { credentialsOf } from "../../src/home/groups/provision.ts";
import { assertAllIn, openWorld, typesOf } from "../support/world.ts";

for (const name of ["lease-aka", "lease2-aka"]) {
  test(`${name}: a recovery mends a lease that the node holds under the member's old key`, async (t) => {
    const world = await openWorld(t, name, 1);
    await assertAllIn(world);
    const { store } = world.simulation;
    const subscriber = await store.subscriber(world.devices[0].credentials.imsi);
    await store.putSubscribers([{ ...subscriber, key: { ...subscriber.key, k: Buffer.alloc(16, 7) } }]);
    for await (const credentials of credentialsOf(store, await world.group(), { env: world.env }))
      world.addDevice(credentials);
    await assertAllIn(world, [world.devices[1]]);
    assert.equal(typesOf(world.log).filter((type) => type.endsWith("RecoveryRequest")).length, 1);
  });
}
