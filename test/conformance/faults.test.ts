import assert from "node:assert/strict";
import { test } from "node:test";
import { MusterError } from "../../src/core/errors.ts";
import { protocols } from "../../src/protocols/registry.ts";
import { sweep } from "../support/sweeps.ts";
import { assertAllIn, openWorld } from "../support/world.ts";
import { assertSound, forEachMessage } from "./harness.ts";

for (const [number, protocol] of protocols.entries()) {
  test(`${protocol.name}: any one message may be lost`, () =>
    forEachMessage(protocol, async (world, strike) => {
      strike(() => []);
      await assertAllIn(world);
    }));

  test(`${protocol.name}: any one message may come twice`, () =>
    forEachMessage(protocol, async (world, strike) => {
      strike(({ pdu }) => [pdu, pdu]);
      await assertAllIn(world);
    }));

  test(`${protocol.name}: any one message may be replayed, during the attach and after it`, () =>
    forEachMessage(protocol, async (world, strike) => {
      strike((packet) => {
        for (const ms of [45, 130, 60_000]) world.env.setTimer(ms, () => world.inject(packet));
        return [packet.pdu];
      });
      await world.attach();
      const before = world.sessions.length;
      await world.env.advance(130_000);
      assert.equal(world.sessions.length, before, "a replay opened a session");
    }));

  test(`${protocol.name}: a changed bit in any one message lets no wrong party in and locks no one out`, async () => {
    for (const share of sweep([number % 2 ? 0.35 : 0.99], [0.1, 0.35, 0.6, 0.99])) {
      await forEachMessage(protocol, async (world, strike, target) => {
        strike(({ pdu }) => {
          const changed = Buffer.from(pdu);
          changed[Math.floor(share * pdu.length)] ^= 1 << (target % 8);
          return [changed];
        });
        for (const error of await world.attach()) if (error && !(error instanceof MusterError)) throw error;
        assert.equal(world.sessions.length, world.deviceKeys.length, "a session has no device");
      });
    }
  });

  test(`${protocol.name}: a replay of everything that devices sent opens no session`, async (t) => {
    const world = await openWorld(t, protocol.name, 3);
    await assertAllIn(world);
    await assertAllIn(world);
    const recorded = world.log.filter(({ link }) => link === "uplink");
    for (const device of world.devices) device.stop();
    for (const site of [world.site, world.addSite({ name: "other.example" })]) {
      for (const packet of recorded)
        world.env.setTimer(packet.at - recorded[0].at, () => world.inject({ ...packet, site }));
      await world.env.advance(100_000);
    }
    assert.equal(world.sessions.length, 6);
  });

  test(`${protocol.name}: everyone gets in when the radio loses one message in five`, async (t) => {
    const world = await openWorld(t, protocol.name, 30);
    world.tamper = ({ link, pdu }) => (link !== "local" && world.env.random(1)[0] < 51 ? [] : [pdu]);
    for (let round = 0; round < 3; round++) await assertAllIn(world);
    assertSound(world);
  });
}
