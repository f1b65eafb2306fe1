import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { formatAddress, parseAddress } from "../../src/core/address.ts";
import { systemEnv } from "../../src/core/env.ts";
import { DeviceNode } from "../../src/device/node.ts";
import { listenHome } from "../../src/home/server.ts";
import { protocolNamed, repairSwitch } from "../../src/protocols/registry.ts";
import { parseCredentials } from "../../src/protocols/shared/credentials.ts";
import { startServing } from "../../src/serving/server.ts";
import { openStore } from "../../src/store/open.ts";
import { Command } from "../../src/wire/diameter/dictionary.ts";
import { locationOf } from "../../src/wire/nas/location.ts";
import { connectUdp } from "../../src/wire/udp.ts";
import { LOOPBACK, sqnIn } from "../support/home.ts";
import { connectMme, eventually } from "../support/s6a.ts";
import { contents, imsiOf, keyOf, PROTOCOLS } from "./fixtures.ts";

/** Later releases may add fields, and must keep the old ones. */
function assertKeeps(actual, old) {
  assert.deepEqual(Object.fromEntries(Object.keys(old).map((name) => [name, actual?.[name]])), old);
}

async function assertWhole(store, restored) {
  const found = [];
  for await (const subscriber of store.subscribers()) found.push(subscriber);
  assert.equal(found.length, contents.subscribers.length);
  assert.equal((await store.totals()).subscribers, found.length);
  for (const [at, { location, sqn, ...old }] of contents.subscribers.entries()) {
    assertKeeps(found[at], { profile: undefined, group: undefined, ...old, ...(!restored && { sqn }) });
    if (restored) assert.ok(found[at].sqn > sqn);
    assertKeeps(found[at].key, keyOf(old.imsi));
    if (location) assertKeeps(await store.location(old.imsi), location);
    else assert.equal(await store.location(old.imsi), undefined);
  }
  assert.equal((await store.groups()).length, contents.groups.length);
  for (const { secret, ...old } of contents.groups) {
    assertKeeps(await store.group(old.name), { ...old, secret: Buffer.from(secret, "hex") });
  }
  assert.deepEqual(await store.grants({ limit: 100 }), contents.grants);
}

/** Attaches the devices of one file of credentials, each by itself, at their first attempt. */
export async function assertAttach(file, name, serving) {
  const protocol = protocolNamed(name);
  const radio = await connectUdp(parseAddress(serving.address));
  const setting = {
    ...{ env: systemEnv, protocol, location: locationOf("00101", 1), repaired: repairSwitch(protocol, undefined) },
    ...{ attempts: 1, transmit: (id, pdu) => radio.send(id, pdu) },
  };
  const lines = readFileSync(file(`${name}.jsonl`), "utf8").match(/.+/g);
  const devices = lines.map((line, id) => new DeviceNode(setting, id, parseCredentials(line)));
  radio.listen((id, pdu) => devices[id].receive(pdu));
  const errors = [];
  for (const device of devices) errors.push((await new Promise((resolve) => device.attach(resolve)))?.message);
  await radio.close();
  assert.deepEqual(errors, Array(4).fill(undefined), name);
}

/** The database opens whole, and its devices and registrations carry on. */
export async function assertCarriesOn(t, file, db, restored = false) {
  const store = await openStore({ db, keyFile: file("home.db.key") });
  const closing = [store];
  try {
    await assertWhole(store, restored);
    const home = await listenHome({ store, address: LOOPBACK });
    closing.unshift(home);
    const state = file("serving.db");
    const serving = await startServing({ home: formatAddress(home.address), listen: "127.0.0.1:0", state });
    closing.unshift(serving);
    for (const protocol of PROTOCOLS) await assertAttach(file, protocol, serving);

    const mme = await connectMme(t, home.address, "direct.test");
    const removed = imsiOf(9, 4);
    await store.putSubscribers([{ imsi: removed, key: keyOf(removed), amf: 0x8000, sqn: 0 }]);
    const [vector] = (await mme.air(removed)).authenticationInfo.eutranVector;
    assert.ok(sqnIn(keyOf(removed), vector) > 63, "a removed subscriber's SQN is remembered");
    await store.setEnabled(imsiOf(9, 1), false);
    const isCancel = ({ command, avps }) => command === Command.cancelLocation && avps.userName === imsiOf(9, 1);
    await eventually(() => mme.incoming.some(isCancel), "a CLR for the old registration");
  } finally {
    for (const each of closing) await each.close();
  }
}
