import { test } from "node:test";
import { protocols } from "../../src/protocols/registry.ts";
import { formatCredentials, parseCredentials } from "../../src/protocols/shared/credentials.ts";
import { sweep } from "../support/sweeps.ts";
import { assertAllIn, openWorld } from "../support/world.ts";
import { assertSound, forEachMessage } from "./harness.ts";

const RESTARTS = {
  "the serving node can stop and start": (world) => world.site.restart("clean"),
  "the serving node can crash": (world) => world.site.restart("crash"),
  "home can restart": (world) => world.simulation.restartHome(),
  "the first device can restart": (world) => world.restartDevice(0),
  "the second device can restart": (world) => world.restartDevice(1),
};

for (const [number, protocol] of protocols.entries()) {
  const restarts = Object.entries(RESTARTS).filter((_, at) => sweep(at % 2 === number % 2, true));
  for (const [title, restart] of restarts) {
    test(`${protocol.name}: ${title} between any two messages`, () =>
      forEachMessage(protocol, async (world, strike) => {
        strike(({ pdu }) => {
          // Long enough for a request that the message causes to be at home, and its answer not yet back.
          world.env.setTimer(title.startsWith("home") ? 60 : 1, () => restart(world));
          return [pdu];
        });
        for (const error of await world.attach()) if (error && error.code !== "closed") throw error;
      }));
  }

  test(`${protocol.name}: devices can start again from the credentials that they were given`, async (t) => {
    const world = await openWorld(t, protocol.name, 3);
    const original = world.devices.map(({ credentials }) => formatCredentials(credentials));
    for (let round = 0; round < sweep(3, 5); round++) await assertAllIn(world);
    const restored = original.map((line) => world.addDevice(parseCredentials(line)));
    await assertAllIn(world, restored);
    await assertAllIn(world, restored);
    assertSound(world);
  });

  test(`${protocol.name}: a fleet can move to another serving node, to another network, and back`, async (t) => {
    const world = await openWorld(t, protocol.name, 5);
    const neighbour = world.addSite({ name: "other.example", tac: 2 });
    const abroad = world.addSite({ plmn: "310410" });
    for (const site of [world.site, neighbour, world.site, abroad, world.site, abroad]) {
      world.moveTo(site);
      await assertAllIn(world);
    }
    world.moveTo(world.site, world.devices.slice(2));
    for (let round = 0; round < 3; round++) await assertAllIn(world);
    assertSound(world);
  });
}
