// Seeded runs, and a digest of every PDU, stored secret and session key in each. Devices in the field compute the same bytes, so a
// changed derivation must not pass. After a change that only draws random bytes in another order, or for a new protocol,
// run this file with MUSTER_WRITE_ANSWERS=1.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { sqnArrayAt } from "../../src/crypto/usim.ts";
import { allRepairs } from "../../src/lab/run.ts";
import { World } from "../../src/lab/world.ts";
import { protocols } from "../../src/protocols/registry.ts";
import { AuthenticationReject } from "../../src/wire/nas/emm.ts";
import { joinCards } from "../support/cards.ts";

const FILE = new URL("known-answers.json", import.meta.url);
const answers = JSON.parse(readFileSync(FILE, "utf8"));
const DAY = 86_400_000;

const buffersIn = (value) =>
  Buffer.isBuffer(value) ? [value] : typeof value === "object" && value ? Object.values(value).flatMap(buffersIn) : [];

async function twice(world) {
  for (let run = 0; run < 2; run++) assert.deepEqual((await world.attach()).filter(Boolean), []);
}

/** Device 2 has released credentials, which lack the public key that conceals a handle. */
async function rejected(world) {
  for (const device of world.devices.slice(1)) {
    const state = device.credentials.protocols[world.protocol.name];
    if (device.id === 2 && state?.handle) delete state.homeKey;
    world.setClock(device, world.env.now() + 9 * DAY);
    world.tamper = ({ link, pdu }) => {
      if (link !== "downlink") return [pdu];
      world.tamper = undefined;
      return [AuthenticationReject.encode({})];
    };
    for (let run = 0; run < 2; run++) await world.attach([device]);
  }
}

const RUNS = {
  async "two attaches"(world) {
    await twice(world);
    if (world.protocol.device.peer) await world.env.until(world.devices[1].sendToPeer(2, "hello"));
  },
  async "as published"(world) {
    await twice(world);
    await rejected(world);
  },
  async "a member leaves and returns"(world) {
    await world.attach();
    const [{ gid }, imsis] = [await world.group(), [world.devices[1].credentials.imsi]];
    await world.simulation.store.removeMembers(gid, { imsis });
    await world.simulation.store.addMembers(gid, { imsis });
    await world.simulation.pushChanges();
    await world.join(1);
    await world.env.skip(2 * DAY);
    for (let run = 0; run < 2; run++) await world.attach();
  },
  async "a wrong clock and a long sleep"(world) {
    await world.attach();
    await world.env.skip(40 * DAY);
    world.setClock(world.devices[1], world.env.now() + 9 * DAY);
    for (let run = 0; run < 2; run++) await world.attach();
  },
  async "the first answer is damaged"(world) {
    await world.attach();
    world.tamper = ({ link, pdu }) => {
      if (link !== "downlink") return [pdu];
      world.tamper = undefined;
      return [Buffer.concat([pdu.subarray(0, -1), Buffer.of(pdu.at(-1) ^ 1)])];
    };
    await world.attach([world.devices[1]]);
  },
  async "many attaches"(world) {
    for (let run = 0; run < 18; run++) await world.attach([world.devices[1]]);
  },
  "a wrong clock and a reject": rejected,
  async "a card resynchronises and enrols"(world) {
    await joinCards(world, 1, { sqnArray: sqnArrayAt(1e6) });
    await twice(world);
  },
};

for (const protocol of protocols) {
  const runs = Object.entries(RUNS).map(([name, run]) => ({ name, run, settings: [] }));
  if ("x25519" in protocol.settings.shape) {
    runs.push({ name: "with X25519", run: twice, settings: [`${protocol.name}.x25519=true`] });
  }
  for (const { name, run, settings } of runs) {
    const title = `${protocol.name}, ${name}`;
    test(title, async (t) => {
      const unrepaired = name === "as published" ? allRepairs(protocol) : undefined;
      const world = await World.open({ protocol, devices: 3, seed: 7, settings, unrepaired });
      t.after(() => world.close());
      const hash = createHash("sha256");
      await run(world);
      for (const { credentials } of world.devices)
        for (const bytes of buffersIn(credentials.protocols)) hash.update(bytes);
      for (const { pdu } of world.log) hash.update(pdu);
      for (const { kasme } of [...world.sessions, ...world.deviceKeys]) hash.update(kasme);
      const digest = hash.digest("hex").slice(0, 32);
      if (process.env.MUSTER_WRITE_ANSWERS) {
        answers[title] = digest;
        writeFileSync(FILE, `${JSON.stringify(answers, undefined, 2)}\n`);
      }
      assert.equal(digest, answers[title]);
    });
  }
}
