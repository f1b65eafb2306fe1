import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { parseAddress } from "../../src/core/address.ts";
import { toPromise } from "../../src/core/task.ts";
import { conceal, SuciKey } from "../../src/crypto/suci.ts";
import { makeAuts, seqOf } from "../../src/crypto/vector.ts";
import { startEdge } from "../../src/edge/server.ts";
import { Entrusted } from "../../src/protocols/shared/edge-5g.ts";
import { openStore } from "../../src/store/open.ts";
import { Command } from "../../src/wire/diameter/dictionary.ts";
import { DEFAULT_ENTERPRISE, GROUP_COMMAND } from "../../src/wire/diameter/exchange.ts";
import { RequestWriter } from "../../src/wire/diameter/s6a.ts";
import { encodePlmn, encodeTbcd } from "../../src/wire/identity.ts";
import { startMuster, tempFolder } from "../support/cli.ts";
import { MASTER_KEY } from "../support/crashes.ts";
import { fillMeters, networkFunction, registerFully, spawnEdge } from "../support/edge-5g.ts";
import { LOOPBACK, openHome, recordingLog, sqnIn } from "../support/home.ts";
import { connectMme, eventually, result, s6aClient } from "../support/s6a.ts";
import { challenge, sbiClient } from "../support/sbi.ts";

const CORE = "5gc.edge.test";
const EDGE = {
  originHost: "edge.test",
  servingNetworks: "any",
  services: ["vectors", "location", "grants"],
  relay: true,
};
const problemOf = ({ status, body }) => `${status} ${body.cause}`;

async function open(t, homeOptions = {}, edgeOptions = {}) {
  const home = await openHome(t, [], homeOptions);
  const fleet = await fillMeters(home.store, 4, 4);
  const log = recordingLog();
  const edge = await startEdge({
    ...{ address: LOOPBACK, sbi: LOOPBACK, home: home.address, originHost: "edge.test", warm: ["meters"], log },
    ...edgeOptions,
  });
  t.after(() => edge.close());
  const [amf, smf] = [await networkFunction(t), await networkFunction(t)];
  return { ...fleet, home, store: home.store, edge, log, amf, smf, call: sbiClient(t, edge.sbi.address) };
}

function suciOf({ imsi }, { id, secret }) {
  const output = conceal("A", new SuciKey("A", secret).publicKey, encodeTbcd(imsi.slice(5)), randomBytes(32));
  return `suci-0-001-01-0-1-${id}-${output.toString("hex")}`;
}

describe("an edge that serves 5G", { concurrency: true }, () => {
  test("registers with home stopped, outlasts a kill, and then reports and hears of a removal", async (t) => {
    const folder = tempFolder();
    const db = join(folder, "home.db");
    const store = await openStore({ db, create: true, masterKey: MASTER_KEY });
    t.after(() => store.close());
    const { subscribers, outsider } = await fillMeters(store, 4, 4);
    const [first, removed, mover, rekeyed] = subscribers;
    const env = { MUSTER_MASTER_KEY: MASTER_KEY.toString("hex") };
    const startHome = async (address) => {
      const started = await startMuster(["home", "--db", db, "--listen", address], { env });
      t.after(() => started.stop("SIGKILL"));
      return started;
    };
    const home = await startHome("127.0.0.1:0");
    const start = () => spawnEdge(t, home.address, folder, "--origin-host", "edge.test", "--http", "127.0.0.1:0");
    let edge = await start();
    const [amf, other, smf] = [await networkFunction(t), await networkFunction(t, "020041"), await networkFunction(t)];
    await registerFully(edge.call, first, amf, smf);
    process.kill(home.pid, "SIGSTOP");
    await registerFully(edge.call, first, amf, smf);
    const metrics = await (await fetch(`http://${/"http":"([^"]+)"/.exec(edge.output.stderr)[1]}/metrics`)).text();
    assert.match(metrics, /muster_sbi_answers_total.route="confirm",status="200". 2/);
    assert.match(metrics, /muster_edge_unreported 1/);
    await home.stop("SIGKILL");

    for (const each of [removed, mover, rekeyed])
      assert.equal(await registerFully(edge.call, each, amf, smf), "meters");
    assert.equal((await challenge(edge.call, `imsi-${outsider.imsi}`, outsider.key)).status, 504);
    assert.equal((await edge.call("GET", `/nudm-sdm/v2/imsi-${outsider.imsi}/am-data`)).status, 504);
    assert.equal((await amf.register(edge.call, outsider.imsi)).status, 504);
    amf.status = 503;
    await registerFully(edge.call, mover, other, smf);
    await edge.stop("SIGKILL");
    amf.status = 204;
    edge = await start();
    await eventually(() => amf.reasons(mover.imsi).length > 0, "the first AMF's cancellation");
    assert.deepEqual(amf.reasons(mover.imsi), ["UE_INITIAL_REGISTRATION"]);

    const mme = await connectMme(t, parseAddress(edge.address));
    assert.equal(result(await mme.ulr(mover.imsi)), 2001);
    await eventually(() => other.reasons(mover.imsi)[0] === "5GS_TO_EPS_MOBILITY", "the move to 4G");
    await registerFully(edge.call, mover, amf, smf);
    await eventually(() => mme.incoming.some(({ avps }) => avps.userName === mover.imsi), "the MME's cancellation");
    let run = await challenge(edge.call, `imsi-${mover.imsi}`, mover.key);
    assert.equal(run.status, 201);
    run = await challenge(edge.call, `imsi-${mover.imsi}`, mover.key);
    assert.deepEqual([run.status, /used up/.test(run.body.detail)], [504, true]);

    await store.setEnabled(removed.imsi, false);
    await store.putSubscribers([{ ...rekeyed, key: { ...rekeyed.key, k: Buffer.alloc(16, 9) } }]);
    await startHome(home.address);
    await eventually(() => smf.reasons(removed.imsi).length > 0 && amf.reasons(removed.imsi).length > 0, "the removal");
    assert.deepEqual(amf.reasons(removed.imsi), ["SUBSCRIPTION_WITHDRAWN"]);
    await eventually(() => amf.reasons(rekeyed.imsi)[0] === "REREGISTRATION_REQUIRED", "the new key");
    await eventually(async () => (await store.location(mover.imsi))?.host === CORE, "the report");
    assert.equal((await store.location(mover.imsi)).imei, "43708161258161");
    assert.equal(problemOf(await challenge(edge.call, `imsi-${removed.imsi}`, removed.key)), "404 USER_NOT_FOUND");
    assert.deepEqual([amf.reasons(first.imsi), amf.reasons(mover.imsi).length], [[], 1]);
  });

  test("passes on changes, purges and moves elsewhere, for members and for others", async (t) => {
    const { call, store, home, subscribers, outsider, amf, smf } = await open(t);
    const mme = await connectMme(t, home.address);
    for (const subscriber of [subscribers[0], outsider]) {
      const { imsi } = subscriber;
      await registerFully(call, subscriber, amf, smf);
      await eventually(async () => (await store.location(imsi))?.host === CORE, "the report");
      await store.setProfile(imsi, { ambr: { uplink: 7000, downlink: 7000 } });
      await eventually(() => [amf, smf].every((nf) => nf.changes(imsi).includes("7 Kbps")), "the new profile");
      assert.equal((await call("GET", `/nudm-sdm/v2/imsi-${imsi}/am-data`)).body.subscribedUeAmbr.uplink, "7 Kbps");
      await mme.ulr(imsi);
      await eventually(() => amf.reasons(imsi).length === 1, "the cancellation");

      await registerFully(call, subscriber, amf, smf);
      assert.equal((await amf.purge(call, imsi)).status, 204);
      await eventually(async () => (await store.location(imsi)).purged, "the purge");
      await eventually(() => mme.incoming.some(({ avps }) => avps.userName === imsi), "the MME's cancellation");
    }
  });

  test("reports its registrations again after a Reset from home", async (t) => {
    const { call, store, edge, subscribers, amf, smf } = await open(t);
    const [{ imsi }] = subscribers;
    await registerFully(call, subscribers[0], amf, smf);
    await eventually(() => edge.node.unreported === 0);
    await store.changeLocation(imsi, () => ({ location: null }));
    const writer = new RequestWriter({ originHost: "hss.test", originRealm: "test" }, 0);
    await toPromise(edge.node.handleHome(writer.encode(Command.reset, { destinationRealm: "test" })));
    await eventually(async () => (await store.location(imsi))?.host === CORE, "the report");
    assert.deepEqual(amf.reasons(imsi), []);
  });

  test("resynchronises at home, and then serves stock that the SIM takes", async (t) => {
    const { call, subscribers } = await open(t);
    const [{ imsi, key }] = subscribers;
    const { rand } = await challenge(call, `imsi-${imsi}`, key);
    const resync = (auts) =>
      challenge(call, `imsi-${imsi}`, key, { resynchronizationInfo: { rand: rand.toString("hex"), auts } });
    assert.equal(problemOf(await resync("00".repeat(14))), "403 AUTHENTICATION_REJECTED");
    const fresh = await resync(makeAuts(key, rand, 32 * 5000).toString("hex"));
    assert.equal((await fresh.confirm()).body.kseaf, fresh.kseaf);
    for (const run of [fresh, await challenge(call, `imsi-${imsi}`, key)]) assert.ok(seqOf(sqnIn(key, run)) > 5000);
  });

  test("gives no key for a wrong RES*, or to a device that was removed during its challenge", async (t) => {
    const { call, store, subscribers } = await open(t);
    const [{ imsi, key }] = subscribers;
    const [wrong, late] = [await challenge(call, `imsi-${imsi}`, key), await challenge(call, `imsi-${imsi}`, key)];
    assert.deepEqual((await wrong.confirm("00".repeat(16))).body, { authResult: "AUTHENTICATION_FAILURE" });
    await store.setEnabled(imsi, false);
    await eventually(async () => (await call("GET", `/nudm-sdm/v2/imsi-${imsi}/am-data`)).status === 404);
    assert.equal(problemOf(await late.confirm()), "403 AUTHENTICATION_REJECTED");
  });

  test("keeps to its list of peers, for requests and for callbacks, and reloads it", async (t) => {
    const { call, edge, subscribers, amf } = await open(t);
    const [{ imsi, key }] = subscribers;
    const rule = { originHost: "amf.test", addresses: ["127.0.0.1"], servingNetworks: ["00101"] };
    edge.reload({ peers: [rule] });
    assert.equal((await amf.register(call, imsi)).status, 201);
    const elsewhere = { deregCallbackUri: "http://127.0.0.2:1/dereg" };
    assert.equal(problemOf(await amf.register(call, imsi, elsewhere)), "403 NF_NOT_AUTHORIZED");
    edge.reload({ peers: [{ ...rule, servingNetworks: ["00102"] }] });
    assert.equal(problemOf(await challenge(call, `imsi-${imsi}`, key)), "403 SERVING_NETWORK_NOT_AUTHORIZED");
  });

  test("sends a SUCI home unless it is entrusted with the key, which it keeps sealed", async (t) => {
    const folder = tempFolder();
    const state = join(folder, "edge.db");
    const { call, home, edge, log, subscribers, amf, smf } = await open(t, { peers: [EDGE] }, { state });
    const [homeKey] = await home.store.homeKeys();
    await registerFully(call, subscribers[0], amf, smf, suciOf(subscribers[0], homeKey));
    assert.deepEqual([edge.node.counters.vectors, edge.node.sbi.keys.size], [0, 0]);
    const unknown = suciOf(subscribers[0], { ...homeKey, id: 77 });
    assert.equal(problemOf(await challenge(call, unknown, subscribers[0].key)), "403 INVALID_HN_PUBLIC_KEY_IDENTIFIER");

    home.server.reload({ peers: [{ ...EDGE, suciKeys: [homeKey.id] }] });
    await eventually(() => edge.node.sbi.keys.size === 1, "the key");
    const behind = await connectMme(t, edge.address);
    const posing = s6aClient(
      behind.client,
      new RequestWriter({ originHost: "edge.test", originRealm: "test" }, 0),
      "test",
    );
    const other = Entrusted.request.encode({}, DEFAULT_ENTERPRISE);
    const answer = await posing.ask(GROUP_COMMAND, undefined, { visitedPlmnId: encodePlmn("00101"), other });
    assert.deepEqual(Entrusted.answer.decode(answer.other, DEFAULT_ENTERPRISE).keys, []);

    await home.server.close();
    await edge.close();
    const kept =
      JSON.stringify([log.lines, home.log.lines]) +
      readdirSync(folder).map((name) => readFileSync(join(folder, name), "latin1"));
    for (const form of ["hex", "latin1"]) assert.ok(!kept.includes(homeKey.secret.toString(form)));
    const again = await startEdge({ address: LOOPBACK, sbi: LOOPBACK, home: home.address, state });
    t.after(() => again.close());
    await registerFully(sbiClient(t, again.sbi.address), subscribers[1], amf, smf, suciOf(subscribers[1], homeKey));
  });

  for (const [what, peers] of [
    ["the key leaves its line", [EDGE]],
    ["its line goes", [{ ...EDGE, originHost: "another.test" }]],
  ]) {
    test(`gives up an entrusted key when ${what}`, async (t) => {
      const { home, edge } = await open(t);
      home.server.reload({ peers: [{ ...EDGE, suciKeys: (await home.store.homeKeys()).map(({ id }) => id) }] });
      await eventually(() => edge.node.sbi.keys.size === 1, "the key");
      home.server.reload({ peers });
      await eventually(() => edge.node.sbi.keys.size === 0, "its withdrawal");
    });
  }
});
