import assert from "node:assert/strict";
import { test } from "node:test";
import { MusterError } from "../../src/core/errors.ts";
import { HomeNode } from "../../src/home/node.ts";
import { homeIdentity } from "../../src/home/server.ts";
import { protocols } from "../../src/protocols/registry.ts";
import { decodeMessage, salvageAvps } from "../../src/wire/diameter/codec.ts";
import { Command } from "../../src/wire/diameter/dictionary.ts";
import { Framer } from "../../src/wire/diameter/framer.ts";
import { RequestWriter } from "../../src/wire/diameter/s6a.ts";
import { recordingLog } from "../support/home.ts";
import { assertAllIn, decode, openWorld } from "../support/world.ts";
import { mutator } from "./mutator.ts";

const MESSAGES = Number(process.env.MUSTER_FUZZ_MESSAGES ?? 30_000);

function tolerate(action) {
  try {
    action();
  } catch (error) {
    if (!(error instanceof MusterError)) throw error;
  }
}

/** A world after two attaches, with every Diameter message that passed in them. */
async function recorded(t, name) {
  const diameter = [];
  const { handle } = HomeNode.prototype;
  const spy = t.mock.method(HomeNode.prototype, "handle", async function (bytes) {
    const answer = await handle.call(this, bytes);
    diameter.push(bytes, answer);
    return answer;
  });
  const world = await openWorld(t, name, 3);
  for (const _ of [1, 2]) await assertAllIn(world);
  spy.mock.restore();
  return { world, diameter };
}

const share = Math.ceil(MESSAGES / protocols.length / 2);
for (const { name } of protocols) {
  test(`${name}: ${share} mutated NAS messages crash neither decoders nor nodes`, async (t) => {
    const { world } = await recorded(t, name);
    const { pick, mutate } = mutator(`nas ${name}`);
    const log = recordingLog();
    const site = world.addSite({ log });
    const packets = world.log.splice(0);
    for (let count = 0; count < share; count++) {
      const original = pick(packets);
      const packet = { ...original, site, pdu: mutate(original.pdu) };
      tolerate(() => decode(packet));
      if (packet.link === "uplink") site.radio.send(100 + (count % 50), packet.pdu);
      else world.inject({ ...packet, site: world.site });
      if (count % 500 > 0) continue;
      for (const device of world.devices)
        device.attach((error) => assert.ok(!error || error instanceof MusterError, error));
      await world.env.advance(15);
      world.log.length = 0;
    }
    await world.env.advance(100_000);
    assert.deepEqual(
      log.lines.filter(({ level }) => level === "error"),
      [],
    );
    await assertAllIn(world);
  });

  test(`${name}: ${share} mutated Diameter messages each get an answer that decodes`, async (t) => {
    const { world, diameter } = await recorded(t, name);
    const { below, pick, mutate } = mutator(`diameter ${name}`);
    const [identity, log] = [homeIdentity({}), recordingLog()];
    const home = new HomeNode({ store: world.simulation.store, env: world.env, identity, log: { ...log, warn() {} } });
    const writer = new RequestWriter(identity, 0);
    const avps = {
      userName: world.devices[0].credentials.imsi,
      visitedPlmnId: world.site.location.snId,
      terminalInformation: { imei: "35000000000001" },
    };
    for (const command of [Command.updateLocation, Command.purgeUe, Command.notify])
      diameter.push(writer.encode(command, avps));
    for (let count = 0; count < share; count++) {
      const bytes = mutate(pick(diameter));
      // Most would otherwise get no further than the length check.
      if (bytes.length >= 4 && below(8) > 0) bytes.writeUIntBE(bytes.length, 1, 3);
      tolerate(() => new Framer(salvageAvps).push(bytes));
      assert.equal(decodeMessage(await home.handle(bytes)).request, false);
    }
    assert.deepEqual(log.lines, []);
  });
}
