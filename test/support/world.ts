import assert from "node:assert/strict";
import { decodeNas } from "../../src/lab/decode.ts";
import { World } from "../../src/lab/world.ts";
import { protocolNamed } from "../../src/protocols/registry.ts";

/** A simulated group that is closed with the test. `off` names repairs to turn off. */
export async function openWorld(t, name, devices, { off = [], ...options } = {}) {
  const unrepaired = new Set(off.map((repair) => `${name}/${repair}`));
  const world = await World.open({ protocol: protocolNamed(name), devices, unrepaired, ...options });
  t.after(() => world.close());
  return world;
}

export async function assertAllIn(world, devices = world.devices) {
  const errors = await world.attach(devices);
  assert.deepEqual(
    errors.flatMap((error, at) => (error ? [`device ${devices[at].id}: ${error.stack}`] : [])),
    [],
  );
}

export const decode = ({ link, pdu }) => decodeNas(pdu, link);
export const typesOf = (packets) => packets.map((packet) => decode(packet).type);
export const find = (packets, type) => packets.find((packet) => decode(packet).type === type);
export const homeRequests = (world) => world.simulation.meter.homeRequests;
