import assert from "node:assert/strict";
import { World } from "../../src/lab/world.ts";
import { protocolNamed, protocols } from "../../src/protocols/registry.ts";
import { messageKey } from "../../src/wire/nas/message.ts";
import { isProtected } from "../../src/wire/nas/security.ts";
import { decodeStandard } from "../../src/wire/nas/standard.ts";
import { common } from "../../src/wire/vocabulary.ts";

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

const own = [common, ...protocols.map(({ vocabulary }) => vocabulary)].flatMap(({ messages }) => messages);

export function decode({ link, pdu }) {
  if (isProtected(pdu)) return { type: "Protected" };
  return (
    own.find(({ key }) => key === messageKey(pdu))?.decode(pdu) ??
    decodeStandard(pdu, link === "local" ? "uplink" : link)
  );
}

export const typesOf = (packets) => packets.map((packet) => decode(packet).type);
export const find = (packets, type) => packets.find((packet) => decode(packet).type === type);
export const homeRequests = (world) => world.simulation.meter.homeRequests;
