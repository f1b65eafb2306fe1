import assert from "node:assert/strict";
import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { parseAddress } from "../../src/core/address.ts";
import { openStore } from "../../src/store/open.ts";
import { Happened } from "../../src/subscription/events.ts";
import { Command } from "../../src/wire/diameter/dictionary.ts";
import { assertCarriesOn } from "../compat/checks.ts";
import { releasedFiles } from "../compat/fixtures.ts";
import { fleet, imsiOf, POLICY, spend, storeSuite } from "../store/suite.ts";
import { muster, tempFolder } from "../support/cli.ts";
import { fill, killRepeatedly, Ledger, MASTER_KEY, startHome } from "../support/crashes.ts";
import { BARRED, delivered, MOVED } from "../support/deliveries.ts";
import { homeOn } from "../support/home-on.ts";
import { startPostgres } from "../support/postgres.ts";
import { connectMme, eventually, result } from "../support/s6a.ts";

let server;
before(async () => {
  // Its recovery would otherwise sync every file of every test's database, which can take a minute.
  server = await startPostgres(["fsync=off"]);
});
after(() => server.stop());

storeSuite("PostgreSQL", async () => {
  const db = await server.newDatabase();
  return (env) => openStore({ db, create: true, masterKey: MASTER_KEY, env });
});

test("two homes never issue one SQN, even as they are killed", async (t) => {
  const db = await server.newDatabase();
  await fill(db);
  const ledger = new Ledger();
  await Promise.all([killRepeatedly(t, db, 2, ledger), killRepeatedly(t, db, 2, ledger)]);
});

test("home answers with an error while the database is down, and recovers by itself", async (t) => {
  const db = await server.newDatabase();
  await fill(db);
  const home = await startHome(db, "--http", "127.0.0.1:0");
  t.after(() => home.stop());
  const ready = async () => (await fetch(`http://${/"http":"(.*?)"/.exec(home.output.stderr)[1]}/readyz`)).status;
  const mme = await connectMme(t, parseAddress(home.address));
  assert.deepEqual([result(await mme.air(imsiOf(1))), await ready()], [2001, 200]);
  await server.stop();
  assert.deepEqual(
    [result(await mme.air(imsiOf(1))), result(await mme.ulr(imsiOf(1))), await ready()],
    ["3gpp-4181", "3gpp-4181", 503],
  );
  await server.start();
  await eventually(async () => result(await mme.air(imsiOf(1))) === 2001 && (await ready()) === 200);
  assert.doesNotMatch(home.output.stderr, /hunter2/);
});

test("a schema from a later release is refused", async () => {
  const db = await server.newDatabase();
  await fill(db);
  await server.admin("UPDATE muster_schema SET version = 99", db.split("/").at(-1));
  await assert.rejects(openStore({ db, masterKey: MASTER_KEY }), { code: "unsupported-version" });
});

async function sqliteWithEverything(folder) {
  const db = join(folder, "home.db");
  const store = await openStore({ db, create: true, keyFile: `${db}.key` });
  await store.putSubscribers(fleet(3000));
  const { gid } = await store.createGroup("g", POLICY, { imsiPrefix: "00101" });
  await store.updateRecord(gid, "r", () => ({ secret: Buffer.from("abc") }));
  await spend(store, imsiOf(5), 3);
  await store.close();
  return { db, gid };
}

test("a database moves to PostgreSQL, is backed up from there, and is restored with its SQNs moved on", async () => {
  const folder = tempFolder();
  const run = (...args) => muster(args, { env: { XDG_CONFIG_HOME: folder } });
  const exported = async (db) => JSON.parse((await run("subscribers", "export", "--with-keys", "--db", db)).stdout);
  const { db, gid } = await sqliteWithEverything(folder);
  const [url, backup, original] = [await server.newDatabase(), join(folder, "backup.db"), await exported(db)];
  assert.match((await run("db", "migrate", "--db", db, "--to", url)).stdout, /Copied 3000 subscribers/);
  assert.deepEqual(await exported(url), original);
  assert.match((await run("db", "migrate", "--db", db, "--to", url)).stderr, /holds Muster data already/);

  assert.equal((await run("db", "backup", "--db", url, "--out", backup)).status, 0);
  assert.equal(existsSync(`${backup}.key`), false);
  rmSync(db);
  assert.equal((await run("db", "restore", "--from", backup, "--db", db)).status, 0);
  const moved = await exported(db);
  const step = moved[0].sqn - original[0].sqn;
  assert.ok(step > 2 ** 25);
  assert.deepEqual(
    moved,
    original.map((each) => ({ ...each, sqn: each.sqn + step })),
  );
  const restored = await openStore({ db, keyFile: `${db}.key` });
  assert.deepEqual(await restored.record(gid, "r"), { secret: Buffer.from("abc") });
  await restored.close();
});

test("the home that reaches a node delivers what another home has written", async (t) => {
  const db = await server.newDatabase();
  await fill(db);
  const [one, two] = [await homeOn(t, db), await homeOn(t, db)];
  const [a, b] = [await one.connect("a.test"), await two.connect("b.test")];
  for (const { imsi } of fleet(40)) await a.ulr(imsi);
  await b.ulr(imsiOf(0));
  await two.store.setProfile(imsiOf(1), { msisdn: "1" });
  await delivered(two.store);
  assert.deepEqual([a.clrs(), a.of(Command.insertSubscriberData).length], [[[imsiOf(0), ...MOVED]], 1]);

  // The MME fails over. The first home is left with a relay that cannot reach it.
  await a.client.close();
  await one.connect("relay.test", { relay: true, reply: () => ({ resultCode: 3002, originHost: "relay.test" }) });
  await one.store.createGroup("g", { ...POLICY, servingNetworks: ["99970"] }, { imsiPrefix: "00101" });
  await eventually(async () => (await one.store.deliveries.about([imsiOf(1)]))[0].tries > 0);
  const back = await two.connect("a.test");
  await delivered(one.store);
  assert.deepEqual([back.clrs().length, b.clrs()], [39, [[imsiOf(0), ...BARRED]]]);
});

test("a database of 2149002 opens whole, and its devices and registrations carry on", async (t) => {
  const file = releasedFiles(t);
  const db = await server.newDatabase();
  await server.admin(readFileSync(file("postgres.sql"), "utf8"), db.split("/").at(-1));
  await assertCarriesOn(t, file, db);
});

test("an import of several pages brings status, profile and group", async (t) => {
  const store = await openStore({ db: await server.newDatabase(), create: true, masterKey: MASTER_KEY });
  t.after(() => store.close());
  const load = (details) => store.putSubscribers([...fleet(2100)].map((each) => ({ ...each, details })));
  await load({ profile: { periodicTauSeconds: 60 }, group: "a" });
  assert.deepEqual(await load({ disabled: true, profile: { msisdn: "155" }, group: "b" }), { added: 0, updated: 2100 });
  const { enabled, profile, group } = await store.subscriber(imsiOf(2099));
  assert.deepEqual(
    [enabled, profile, group.gid],
    [false, { periodicTauSeconds: 60, msisdn: "155" }, (await store.group("b")).gid],
  );
});

test("histories, activity and the attached are kept as in SQLite", async (t) => {
  const store = await openStore({ db: await server.newDatabase(), create: true, masterKey: MASTER_KEY });
  t.after(() => store.close());
  await store.putSubscribers(fleet(100));
  const { gid } = await store.createGroup("g", POLICY, { imsiPrefix: "0" });
  const seats = [{ gid, first: 0, bits: Buffer.alloc(12, 0xfe) }];
  await store.noteSeats({ from: { host: "serving.test", plmn: "00101" }, restarted: true, seats });
  const { items } = await store.findSubscribers({ attached: true, limit: 1 });
  assert.equal(items[0].imsi, imsiOf(1));
  const at = Date.now();
  const events = [{ gid, slot: 0 }, imsiOf(500)].map((who) => ({ who, entry: [at, Happened.absent, 1, "mme.test"] }));
  for (const _ of [1, 2]) await store.histories.append(events, [{ at, attaches: 1, refusals: 2, dropped: 3 }]);
  await store.histories.expire();
  assert.deepEqual((await store.histories.strangers())[0].entries, [[at, Happened.refusedUnknown, 2, "mme.test"]]);
  assert.equal((await store.histories.troubled(5))[0].imsi, imsiOf(0));
  assert.deepEqual(await store.histories.activity(0), [{ at, attaches: 2, refusals: 4, dropped: 6 }]);
  assert.deepEqual(await store.histories.dropped(), { count: 6, at });
});
