import assert from "node:assert/strict";
import { test } from "node:test";
import { sitesOf } from "../../src/home/groups/sites.ts";
import { protocols } from "../../src/protocols/registry.ts";
import { assertValid, HOUR, simulateEdge } from "../edge/simulated.ts";
import { result } from "../support/s6a.ts";
import { assertAllIn, openWorld } from "../support/world.ts";

const MARGIN_MS = 30_000;
const policy = { grantSeconds: 3600 };

const siteOf = async (world) => (await sitesOf(world.simulation.store, await world.group(), world.env.now()))[0];
const reserveOf = async (world) => (await siteOf(world)).protocols[0];
const countIn = async (world) => (await world.attach()).filter((error) => !error).length;
const skipTo = (clock, time) => clock.skip(Math.max(0, time - clock.now()));

async function deliver({ env, simulation }) {
  for (let turn = 0; turn < 2; turn++) {
    env.hold(simulation.pushChanges());
    await env.advance(1000);
  }
}

async function attached(t, name, options = {}) {
  const world = await openWorld(t, name, 4, { policy, ...options });
  await assertAllIn(world);
  await world.env.advance(11_000);
  return world;
}

/** Cuts the node off. As many get in as was said, until the time that was said, and none afterwards. */
async function assertAsSaid(world) {
  const { members, until } = await reserveOf(world);
  world.simulation.homeUp = false;
  if (until) await skipTo(world.env, until - MARGIN_MS);
  assert.equal(await countIn(world), members);
  if (!until) return;
  await skipTo(world.env, until + MARGIN_MS);
  assert.equal(await countIn(world), 0);
  assert.equal((await siteOf(world)).until, undefined);
}

for (const { name, home } of protocols.filter((each) => each.home)) {
  const grantsAhead = home.handlers.some(({ covers }) => covers);
  test(`${name}: a node that is cut off goes on for as long as home says`, async (t) => {
    const world = await attached(t, name);
    const { needsHome, members } = await reserveOf(world);
    assert.deepEqual([needsHome, members], grantsAhead ? [false, 4] : [true, 0]);
    await assertAsSaid(world);
  });
  if (!grantsAhead) continue;

  test(`${name}: a member that is disabled counts until the node has heard of it`, async (t) => {
    const world = await attached(t, name);
    await world.simulation.store.setEnabled(world.devices[1].credentials.imsi, false);
    assert.deepEqual([(await siteOf(world)).behind, (await reserveOf(world)).members], [true, 4]);
    await deliver(world);
    assert.deepEqual([(await siteOf(world)).behind, (await reserveOf(world)).members], [false, 3]);
    await assertAsSaid(world);
  });

  test(`${name}: grants that a shorter lifetime has voided do not count`, async (t) => {
    const world = await attached(t, name, { policy: { grantSeconds: 86_400 } });
    const group = await world.group();
    await world.simulation.store.setPolicy(group.gid, { ...group.policy, ...policy });
    await deliver(world);
    await world.attach();
    assert.ok((await reserveOf(world)).until <= world.env.now() + 2 * HOUR);
    await assertAsSaid(world);
  });
}

test("a lease that was fetched ahead counts", async (t) => {
  const world = await attached(t, "lease2-aka");
  const { until } = await reserveOf(world);
  await skipTo(world.env, until - 60_000);
  await world.env.advance(11_000);
  assert.equal((await reserveOf(world)).until, until + HOUR);
  await assertAsSaid(world);
});

test("a grant for part of a tree covers that part", async (t) => {
  const world = await openWorld(t, "tree-aka", 4, { policy, settings: ["tree-aka.depth=1"] });
  await assertAllIn(world, world.devices.slice(0, 1));
  assert.equal((await reserveOf(world)).members, 2);
  await assertAsSaid(world);
});

test("an edge that is cut off has the vectors that home says, for as long as it says", async (t) => {
  const world = await simulateEdge(t, 3, { policy });
  const { store, clock, mme, imsis, subscribers } = world;
  const site = async () => (await sitesOf(store, await store.group(world.gid), clock.now()))[0];
  await mme.air(imsis[0]);
  await world.pass(2000);
  const first = await site();
  await skipTo(clock, first.until - 60_000);
  await world.pass(2000);
  const { kind, until, protocols } = await site();
  assert.ok(until > first.until + HOUR / 2, "the stock was renewed");
  assert.deepEqual(
    [kind, protocols],
    ["edge", [{ protocol: "eps-aka", needsHome: false, members: 3, until, attaches: 4 }]],
  );
  world.link = "down";
  await skipTo(clock, until - MARGIN_MS);
  for (let attach = 0; attach < 4; attach++) assertValid(subscribers[1], await mme.air(imsis[1]));
  assert.notEqual(result(await mme.air(imsis[1])), 2001);
  await skipTo(clock, until + MARGIN_MS);
  assert.notEqual(result(await mme.air(imsis[2])), 2001);
});
