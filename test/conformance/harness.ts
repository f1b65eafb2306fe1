import assert from "node:assert/strict";
import { World } from "../../src/lab/world.ts";
import { sweep } from "../support/sweeps.ts";
import { assertAllIn, decode } from "../support/world.ts";

/** Whether the serving node's idea of who attached fits these credentials. */
export function names(identity, { imsi, group }) {
  if (identity?.imsi === undefined && identity?.group === undefined) return false;
  const sameSeat =
    identity.group === undefined || (identity.group.gid === group.gid && identity.group.slot === group.slot);
  return sameSeat && (identity.imsi ?? imsi) === imsi;
}

/** Every key that a device accepted is new, and is held by a serving node for that very device. */
export function assertSound(world) {
  const sessions = new Map(world.sessions.map(({ kasme, session }) => [kasme.toString("hex"), session]));
  assert.equal(sessions.size, world.sessions.length, "a serving node accepted one key twice");
  const keys = new Set(world.deviceKeys.map(({ kasme }) => kasme.toString("hex")));
  assert.equal(keys.size, world.deviceKeys.length, "devices accepted one key twice");
  for (const { device, kasme } of world.deviceKeys) {
    const { identity } = sessions.get(kasme.toString("hex")) ?? {};
    assert.ok(names(identity, world.devices[device].credentials), `device ${device} got in as someone else`);
  }
}

/** A sample takes every fifth message, and each sweep starts one further on. */
const STRIDE = sweep(5, 1);
let sweeps = 0;

/**
 * Runs `trial` once for each message of a pair's first attach, and again for each of its second. `strike(fault)` makes
 * `fault` stand in for that one message. Afterwards everyone must still get in, twice over.
 */
export async function forEachMessage(protocol, trial) {
  const first = sweeps++ % STRIDE;
  let trials = 0;
  for (const earlierAttaches of [0, 1]) {
    for (let target = first, struck = true; struck; target += STRIDE) {
      const world = await World.open({ protocol, devices: 2 });
      if (earlierAttaches) await assertAllIn(world);
      const index = world.log.length + target;
      struck = false;
      const strike = (fault) => {
        world.tamper = (packet) => {
          if (packet !== world.log[index]) return [packet.pdu];
          struck = true;
          world.tamper = undefined;
          return fault(packet);
        };
      };
      try {
        await trial(world, strike, target);
        world.tamper = undefined;
        await assertAllIn(world);
        await assertAllIn(world);
        assertSound(world);
      } catch (error) {
        const packet = world.log[index];
        const where = `attach ${earlierAttaches + 1}, message ${target} (${packet?.link} ${packet && decode(packet).type})`;
        throw new Error(`${where}: ${error.message}`, { cause: error });
      } finally {
        await world.close();
      }
      trials++;
    }
  }
  assert.ok(trials > 16 / STRIDE, `only ${trials} messages were tried`);
}
