import assert from "node:assert/strict";
import { once } from "node:events";
import { connect } from "node:net";
import { join } from "node:path";
import { test } from "node:test";
import { parseAddress } from "../../src/core/address.ts";
import { openStore } from "../../src/store/open.ts";
import { ownCapabilities } from "../../src/wire/diameter/capabilities.ts";
import { decodeMessage, encodeMessage } from "../../src/wire/diameter/codec.ts";
import { Command } from "../../src/wire/diameter/dictionary.ts";
import { fleet, imsiOf, POLICY } from "../store/suite.ts";
import { muster, startMuster, tempFolder } from "../support/cli.ts";
import { fill, MASTER_KEY } from "../support/crashes.ts";
import { BARRED, connectNode, delivered } from "../support/deliveries.ts";
import { homeOn } from "../support/home-on.ts";
import { eventually } from "../support/s6a.ts";

const token = "a-token-of-some-length";
const env = { MUSTER_MASTER_KEY: MASTER_KEY.toString("hex"), MUSTER_API_TOKEN: token };

async function newDatabase() {
  const db = join(tempFolder(), "home.db");
  await fill(db);
  const run = (...args) => muster([...args, "--db", db], { env });
  return { db, run };
}

test("who is disabled or removed while home is stopped is cancelled later, and shows as waiting until then", async (t) => {
  const { db, run } = await newDatabase();
  const first = await homeOn(t, db);
  const [mme, gone] = [await first.connect("mme.test"), await first.connect("gone.test")];
  for (const n of [0, 1]) await mme.ulr(imsiOf(n));
  await gone.ulr(imsiOf(2));
  await Promise.all([mme.client.close(), gone.client.close()]);
  await first.stop();
  await Promise.all([
    run("subscribers", "disable", imsiOf(0)),
    ...[1, 2].map((n) => run("subscribers", "remove", imsiOf(n))),
  ]);

  const [disabled, removed, list] = await Promise.all([
    ...[0, 1].map((n) => run("subscribers", "show", imsiOf(n))),
    run("deliveries", "list"),
  ]);
  assert.match(disabled.stdout, /Waiting for mme\.test since \S+: a cancellation, because it is barred\./);
  assert.match(removed.stderr, /no subscriber \d+; its cancellation still waits for mme\.test/);
  assert.match(list.stdout, /gone\.test\W+cancel\W+1\b.*\n.*mme\.test\W+cancel\W+2\b/s);

  const home = await startMuster(["home", "--db", db, "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"], { env });
  t.after(() => home.stop());
  const http = (path, method = "GET") =>
    fetch(`http://${/"http":"(.*?)"/.exec(home.output.stderr)[1]}${path}`, {
      method,
      headers: { authorization: `Bearer ${token}` },
    });
  const backlog = async () =>
    (await (await http("/v1/deliveries")).json()).items.map((each) => [each.node, each.count]);
  const metrics = async () => (await http("/metrics")).text();
  assert.deepEqual(await backlog(), [
    ["gone.test", 1],
    ["mme.test", 2],
  ]);
  assert.equal((await (await http(`/v1/subscribers/${imsiOf(0)}`)).json()).waiting[0].node, "mme.test");
  assert.match(await metrics(), /^muster_deliveries_waiting\{kind="cancel"\} 3$/m);

  const back = await connectNode(t, parseAddress(home.address), "mme.test");
  await eventually(async () => (await backlog()).length === 1);
  assert.deepEqual(
    back.clrs().sort(),
    [0, 1].map((n) => [imsiOf(n), ...BARRED]),
  );
  assert.match(await metrics(), /^muster_deliveries_total\{kind="cancel"\} 2$/m);

  assert.match((await run("deliveries", "forget", "GONE.test")).stdout, /Forgot GONE\.test, and 1 waiting/);
  assert.match(await metrics(), /^muster_deliveries_waiting\{kind="cancel"\} 0$/m);
  assert.equal((await http("/v1/deliveries/gone.test", "DELETE")).status, 404);
  await back.ulr(imsiOf(3));
  assert.ok((await http(`/v1/subscribers/${imsiOf(3)}`, "DELETE")).ok);
  await eventually(() => back.clrs().length === 3);
});

test("a large group's new policy is applied by the next home, if none was running", async (t) => {
  const { db } = await newDatabase();
  const first = await homeOn(t, db);
  await first.store.putSubscribers(fleet(600));
  const { gid } = await first.store.createGroup("g", POLICY, { imsiPrefix: "00101" });
  const mme = await first.connect("mme.test");
  await Promise.all(fleet(600).map(({ imsi }) => mme.ulr(imsi)));
  await mme.client.close();
  await first.stop();
  const store = await openStore({ db, masterKey: MASTER_KEY });
  await store.setPolicy(gid, { ...POLICY, servingNetworks: ["99970"] });
  assert.equal((await store.deliveries.reviews()).length, 1);
  await store.close();

  const second = await homeOn(t, db);
  const back = await second.connect("mme.test");
  await delivered(second.store);
  assert.equal(new Set(back.clrs().map(([imsi]) => imsi)).size, 600);
});

test("after a restore each MME is reset once, with a higher Origin-State-Id, known to the backup or not", async (t) => {
  const { db, run } = await newDatabase();
  const first = await homeOn(t, db);
  const known = await first.connect("known.test");
  await known.ulr(imsiOf(0), { originHost: "far.test" });
  assert.equal((await run("db", "backup", "--out", `${db}.backup`)).status, 0);
  const before = await stateIdOf(t, first.address);
  assert.deepEqual(known.received, []);
  await known.client.close();

  const restored = `${db}.new`;
  assert.equal((await muster(["db", "restore", "--from", `${db}.backup`, "--db", restored], { env })).status, 0);
  const second = await homeOn(t, restored);
  const [relay, late] = [await second.connect("known.test"), await second.connect("late.test")];
  await late.ulr(imsiOf(1), { originHost: "behind.test" });
  const resets = (node) => node.of(Command.reset).map((avps) => avps.destinationHost);
  await eventually(() => resets(relay).length + resets(late).length === 4);
  await delivered(second.store);
  assert.deepEqual(
    [...resets(relay).sort(), ...resets(late).sort()],
    ["far.test", "known.test", "behind.test", "late.test"],
  );
  const after = await stateIdOf(t, second.address);
  assert.ok(after > before);
  assert.equal(late.of(Command.reset)[0].originStateId, after);
  await Promise.all([relay.client.close(), late.client.close()]);
  await second.stop();

  const third = await homeOn(t, restored);
  const again = await third.connect("late.test");
  await again.ulr(imsiOf(2));
  await third.store.setEnabled(imsiOf(2), false);
  await eventually(() => again.clrs().length === 1);
  assert.deepEqual([resets(again), await stateIdOf(t, third.address)], [[], after]);
});

/** As a peer reads it in the CEA. */
async function stateIdOf(t, { host, port }) {
  const socket = connect(port, host);
  t.after(() => socket.destroy());
  const header = { command: Command.capabilitiesExchange, applicationId: 0, request: true, hopByHop: 0, endToEnd: 0 };
  socket.write(
    encodeMessage({ ...header, avps: { originHost: "probe.test", originRealm: "test", ...ownCapabilities() } }),
  );
  const [bytes] = await once(socket, "data");
  socket.destroy();
  return decodeMessage(bytes.subarray(0, bytes.readUIntBE(1, 3))).avps.originStateId;
}
