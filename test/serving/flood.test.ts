import assert from "node:assert/strict";
import { test } from "node:test";
import { protocolNamed, protocols } from "../../src/protocols/registry.ts";
import { AttachRequest } from "../../src/wire/nas/emm.ts";
import { messageKey } from "../../src/wire/nas/message.ts";
import { sweep } from "../support/sweeps.ts";
import { assertAllIn, decode, homeRequests, openWorld } from "../support/world.ts";

const HONEST = 100;
const SECONDS = 20;
const MAX_HALF_OPEN = 400;
const UNPROVEN_RATE = 5;
const opensWith = (protocol, { link, pdu }) =>
  link === "uplink" && protocol.serving.opens.some(({ key }) => key === messageKey(pdu));

/** A recorded request as it is, or with bytes of its identity or its group changed. */
function forge(env, pdu) {
  const forged = Buffer.from(pdu);
  const [kind, at, value] = env.random(3);
  if (kind % 4 > 0) forged[3 + (at % Math.min(12, pdu.length - 3))] = value;
  return forged;
}

for (const protocol of sweep([protocolNamed("eps-aka"), protocolNamed("lease2-aka")], protocols)) {
  test(`${protocol.name}: honest devices get in under ten times as many forged requests, and state stays bounded`, async (t) => {
    const world = await openWorld(t, protocol.name, HONEST + 1);
    const { env } = world;
    const [recorded, ...honest] = world.devices;
    await assertAllIn(world, [recorded]);
    const { pdu } = world.log.find((packet) => opensWith(protocol, packet));
    const site = world.addSite({ name: "flooded.example", maxHalfOpen: MAX_HALF_OPEN, unprovenRate: UNPROVEN_RATE });
    world.moveTo(site);

    let mostHalfOpen = 0;
    const forgeries = 10 * HONEST * 4;
    for (let sent = 0; sent < forgeries; sent++) {
      env.setTimer((sent * 4 * SECONDS * 1000) / forgeries, () => {
        world.inject({ link: "uplink", site, device: 10_000 + sent, pdu: forge(env, pdu) });
        mostHalfOpen = Math.max(mostHalfOpen, site.node.halfOpen);
      });
    }
    const attaches = honest.map(
      (device, at) =>
        new Promise((resolve) => env.setTimer((1 + at / HONEST) * SECONDS * 1000, () => device.attach(resolve))),
    );
    assert.deepEqual((await env.until(Promise.all(attaches))).filter(Boolean), []);
    await env.advance(200_000);
    assert.ok(mostHalfOpen <= MAX_HALF_OPEN);
    assert.equal(site.node.halfOpen, 0);
    assert.equal(site.node.sessions.size, HONEST);
    assert.ok(site.node.table.size <= 2 * HONEST + 20, `${site.node.table.size} entries are kept`);
  });
}

test("unknown senders cause home requests at the stated rate only, and an honest storm is not slowed", async (t) => {
  const world = await openWorld(t, "eps-aka", 500);
  const site = world.addSite({ name: "flooded.example", unprovenRate: UNPROVEN_RATE });
  world.moveTo(site);
  await assertAllIn(world);
  assert.equal(site.node.counters.turnedAway, 0);

  const request = decode(world.log[0]);
  for (let sent = 0; sent < 6000; sent++) {
    const pdu = AttachRequest.encode({ ...request, identity: { imsi: `99999${String(sent).padStart(10, "0")}` } });
    world.env.setTimer(sent * 10, () => world.inject({ link: "uplink", site, device: 10_000 + sent, pdu }));
  }
  await world.env.advance(61_000);
  const caused = homeRequests(world) - 500;
  assert.ok(caused <= UNPROVEN_RATE * (60 + 10), `${caused} requests`);
  assert.equal(site.node.counters.turnedAway, 6000 - caused);
});
