import assert from "node:assert/strict";
import { test } from "node:test";
import { counting, Operations } from "../../src/crypto/operations.ts";
import { forgeries } from "../support/forgeries.ts";
import { assertAllIn, homeRequests, openWorld } from "../support/world.ts";

const HONEST = 40;
const HONEST_A_SECOND = 4;
/** The flood starts this long before the first honest device, and ends when the last is in. */
const LEAD_MS = 5000;
const MAX_HALF_OPEN = 100;
const UNPROVEN_RATE = 2;

async function flood(t, kinds, { warm, clock = undefined, devices = HONEST }) {
  const world = await openWorld(t, "lease2-aka", devices + 1);
  const { env } = world;
  const [heard, ...honest] = world.devices;
  await assertAllIn(world, [heard]);
  const forge = forgeries(env.random, world.log[0].pdu);
  if (clock !== undefined) {
    await env.skip(3 * 86_400_000);
    for (const device of honest) world.setClock(device, clock);
  }
  const limits = { maxHalfOpen: MAX_HALF_OPEN, unprovenRate: UNPROVEN_RATE };
  const site = world.addSite({ name: "flooded.example", ...limits, warm: warm ? ["group"] : [] });
  world.moveTo(site);
  await env.advance(11_000);

  const [start, before] = [env.now(), homeRequests(world)];
  let [sent, mostHalfOpen, timer] = [0, 0, undefined];
  const send = () => {
    world.inject({ link: "uplink", site, device: 10_000 + sent, pdu: forge[kinds[sent++ % kinds.length]]() });
    mostHalfOpen = Math.max(mostHalfOpen, site.node.halfOpen);
    timer = env.setTimer(1000 / (10 * HONEST_A_SECOND), send);
  };
  send();
  const attaches = honest.map(
    (device, at) =>
      new Promise((resolve) => env.setTimer(LEAD_MS + (1000 * at) / HONEST_A_SECOND, () => device.attach(resolve))),
  );
  const errors = await env.until(Promise.all(attaches));
  timer.cancel();
  const seconds = (env.now() - start) / 1000;
  assert.equal(errors.filter(Boolean).length, 0, errors.find(Boolean)?.message);
  assert.ok(sent >= 10 * devices && mostHalfOpen <= MAX_HALF_OPEN);
  // Each of the guard's two allowances, with its burst of 5 s, and those that were under way when it ran out.
  const asked = homeRequests(world) - before;
  assert.ok(asked <= 2 * UNPROVEN_RATE * (seconds + 5) + 10, `${asked} requests to home in ${seconds} s`);
  await env.advance(50_000);
  assert.deepEqual([site.node.halfOpen, site.node.sessions.size], [0, devices]);
  assert.ok(site.node.table.size <= 10, `${site.node.table.size} entries are kept`);
  return seconds;
}

const KINDS = ["random ids", "replays", "unknown gids", "recoveries"];

for (const warm of [false, true]) {
  for (const kinds of [...KINDS.map((kind) => [kind]), KINDS]) {
    test(`a ${warm ? "warm" : "cold"} node admits everyone under ${kinds.join(", ")}`, async (t) => {
      const seconds = await flood(t, kinds, { warm });
      // A cold node may tell the first devices to come back once. A warm one delays none.
      assert.ok(seconds < (warm ? 16 : 40), `${seconds} s`);
    });
  }
}

test("forged recoveries for a group do not use up the turn of its only member at a cold node", async (t) => {
  assert.ok((await flood(t, ["recoveries"], { warm: false, devices: 1 })) < 30);
});

test("devices whose clocks were lost get in under the flood too", (t) => flood(t, KINDS, { warm: false, clock: 0 }));

test("neither an invented nor a recorded identity makes a node compute X25519, or keep anything", async (t) => {
  const world = await openWorld(t, "lease2-aka", 2);
  await assertAllIn(world);
  const { "random ids": invented, replays } = forgeries(world.env.random, world.log[0].pdu);
  const operations = new Operations();
  const setTimer = world.env.setTimer.bind(world.env);
  world.env.setTimer = (ms, action) => setTimer(ms, () => counting(operations, action));
  for (let sent = 0; sent < 100; sent++)
    world.inject({ link: "uplink", site: world.site, device: 10_000 + sent, pdu: (sent % 2 ? invented : replays)() });
  await world.env.advance(1000);
  assert.equal(operations.x25519, 0);
  assert.ok(operations.hmac > 0);
  assert.equal(world.site.node.halfOpen, 0);
});
