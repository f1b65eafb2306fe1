import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { previewKeyFile } from "../../src/key-files/import.ts";
import { openStore } from "../../src/store/open.ts";
import { Command } from "../../src/wire/diameter/dictionary.ts";
import { fleet, imsiOf, POLICY } from "../store/suite.ts";
import { tempFolder } from "../support/cli.ts";
import { MASTER_KEY } from "../support/crashes.ts";
import { BARRED, connectNode, delivered } from "../support/deliveries.ts";
import { openHome } from "../support/home.ts";
import { homeOn } from "../support/home-on.ts";
import { eventually } from "../support/s6a.ts";
import { emptyStore, fileOf, input, K, load, ONE, OPC, TWO, tableOf } from "./files.ts";

test("what bears on authentication stops the import until the user decides", async (t) => {
  const store = await emptyStore(t);
  const cases = [
    [tableOf("Roaming allowed", "no"), {}, /does not read "Roaming allowed".*--ignore/, "Roaming allowed"],
    [tableOf("status", "pending"), {}, /line 2: the status is neither/, "status"],
    [tableOf("status", "1"), {}, /may mean either/, "status"],
    [`imsi,k,Derived\n${ONE},${K},${OPC}`, { op: K }, /"Derived" looks like a key/, "Derived"],
    [JSON.stringify({ imsi: ONE, k: K, opc: OPC, sim: { locked: true } }), {}, /"sim.locked"/, "sim.locked"],
    [tableOf("msisdn", "1.555E+07"), {}, /MSISDN .* spreadsheet rounded/, "msisdn"],
    [tableOf("qci", "1"), {}, /guaranteed bit rate/, "qci"],
    [tableOf("apn", "lab_ipv4"), {}, /this has "_"/, "apn"],
  ];
  for (const [content, options, cause, name] of cases) {
    await assert.rejects(load(store, content, { ...options, skipBad: true }), cause);
    assert.equal(await store.subscriber(ONE), undefined);
    assert.deepEqual((await load(store, content, { ...options, ignore: [name] })).unused, [name]);
    await store.removeSubscriber(ONE);
  }
});

test("importing again enables nobody, and keeps what the file is silent on", async (t) => {
  const store = await emptyStore(t);
  await load(store, input("open5gs-barred.json"));
  await store.setEnabled(ONE, false);
  const before = await store.subscriber(ONE);
  const { warnings } = await load(store, tableOf("status,apn", "active,meters", "active,"));
  assert.deepEqual([await store.subscriber(ONE), (await store.subscriber(TWO)).enabled], [before, false]);
  assert.deepEqual(warnings, []);
  await load(store, input("srsran-static-ip.csv"));
  const [{ name, address, priority }] = (await store.subscriber(ONE)).profile.apns;
  assert.deepEqual([name, address, priority], ["meters", "172.16.0.9", 3]);
});

test("a shared MSISDN or address draws a warning, within a file and against the store", async (t) => {
  const store = await emptyStore(t);
  const { warnings } = await load(store, tableOf("msisdn,apn,ip", "155,a,10.0.0.1", "155,b,10.0.0.1"));
  assert.deepEqual(warnings, [`subscribers ${ONE} and ${TWO} share an MSISDN`]);
  const later = await load(store, tableOf("apn,ip", "b,10.0.0.1"));
  assert.deepEqual(later.warnings, [`subscribers ${ONE} and ${TWO} share a static address`]);
});

test("a preview counts what would change, and changes nothing", async (t) => {
  const store = await emptyStore(t);
  await load(store, tableOf("qci,group", "7,g", "7,g"));
  const { added, changed, unchanged } = await previewKeyFile(fileOf(tableOf("qci,group", "7,g", "8,g", "7,h")), store);
  assert.deepEqual([added, changed, unchanged], [1, 1, 1]);
  assert.deepEqual([(await store.subscriber(TWO)).profile.apns[0].qci, (await store.groups()).length], [7, 1]);
});

test("an import's changes reach the MME that has the device", async (t) => {
  const { store, address } = await openHome(t, []);
  await load(store, tableOf("status,qci,group", ",7,g", ",7,g"));
  const mme = await connectNode(t, address, "a.test");
  for (const imsi of [ONE, TWO]) await mme.ulr(imsi);
  await load(store, tableOf("status,qci,group", ",8,h", "barred,7,g"));
  await delivered(store);
  assert.deepEqual(mme.clrs(), [[TWO, ...BARRED]]);
  assert.deepEqual(
    mme.of(Command.insertSubscriberData).map(({ userName }) => userName),
    [ONE],
  );
  assert.deepEqual(
    (await store.groups()).map(({ name, size }) => [name, size]),
    [
      ["g", 0],
      ["h", 1],
    ],
  );
});

test("a running home completes an interrupted import, and later writes win", async (t) => {
  const db = join(tempFolder(), "home.db");
  const importer = await openStore({ db, create: true, masterKey: MASTER_KEY });
  const all = [...fleet(6500)];
  await importer.putSubscribers(all.slice(-6));
  const { store } = await homeOn(t, db);
  const details = { disabled: true, profile: { periodicTauSeconds: 60 }, group: "imported" };
  const onStored = () => void importer.close();
  await assert.rejects(
    importer.putSubscribers(
      all.map((each) => ({ ...each, details })),
      { onStored },
    ),
    /is safe/,
  );

  const [rekeyed, enabled, profiled, removed, seated, untouched] = all.slice(-6).map(({ imsi }) => imsi);
  const key = { ...all[0].key, k: Buffer.from(K, "hex") };
  await store.putSubscribers([{ imsi: rekeyed, key, amf: 0x9001, sqn: 0 }]);
  await store.setEnabled(enabled, true);
  await store.setProfile(profiled, { msisdn: "155" });
  await store.removeSubscriber(removed);
  const { gid } = await store.createGroup("later", POLICY, { imsiPrefix: seated });
  await eventually(async () => !(await store.subscriber(untouched)).enabled);

  assert.ok(await store.subscriber(imsiOf(5000)));
  const after = await store.subscriber(rekeyed);
  assert.deepEqual([after.key, after.amf, after.enabled], [key, 0x9001, false]);
  assert.equal((await store.subscriber(enabled)).enabled, true);
  assert.deepEqual((await store.subscriber(profiled)).profile, { msisdn: "155" });
  assert.equal(await store.subscriber(removed), undefined);
  assert.equal((await store.subscriber(seated)).group.gid, gid);
});
