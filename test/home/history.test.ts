import assert from "node:assert/strict";
import { join } from "node:path";
import { Readable } from "node:stream";
import { test } from "node:test";
import fc from "fast-check";
import { parseAddress } from "../../src/core/address.ts";
import { systemEnv } from "../../src/core/env.ts";
import { Recorder, ROUTINE_NOTES } from "../../src/home/history/recorder.ts";
import { activity, refusals, storyOf, unknownImsis } from "../../src/home/history/story.ts";
import { MAX_STRANGERS, STRANGER_MS } from "../../src/store/history/events.ts";
import { openStore } from "../../src/store/open.ts";
import { folded, Happened, isRefusal, MAX_ENTRIES } from "../../src/subscription/events.ts";
import { MAX_WAITING } from "../../src/visited/incidents.ts";
import { simulateEdge } from "../edge/simulated.ts";
import { fleet, imsiOf, POLICY, subscriber } from "../store/suite.ts";
import { muster, startMuster, tempFolder } from "../support/cli.ts";
import { coreFunction } from "../support/core-5g.ts";
import { LOOPBACK, openHome } from "../support/home.ts";
import { connectMme, eventually } from "../support/s6a.ts";
import { challenge } from "../support/sbi.ts";

/** Waits until the history's text matches. */
async function told(store, imsi, pattern) {
  let story;
  const matches = async () => {
    story = await storyOf(store, imsi).catch(() => undefined);
    return pattern.test(story?.items.map(({ what }) => what).join("\n") ?? "");
  };
  await eventually(matches, `${pattern} of ${imsi}`);
  return story;
}

async function openRecorder(t, count) {
  const env = { ...systemEnv, skewMs: 0, now: () => Date.now() + env.skewMs };
  const store = await openStore({ db: ":memory:", env });
  t.after(() => store.close());
  await store.putSubscribers(fleet(count));
  return { env, store, recorder: new Recorder(store.histories, env) };
}

test("4G: each refusal has its own cause, and an attach ends the suspicion of a wrong key", async (t) => {
  const { store, address } = await openHome(t, fleet(4));
  const [mme, other] = [await connectMme(t, address), await connectMme(t, address, "other.test")];
  const [suspect, disabled, barred, unknown] = [0, 1, 2, 9].map((n) => imsiOf(n));
  await store.setEnabled(disabled, false);
  await store.createGroup("far", { ...POLICY, protocols: ["lease2-aka"] }, { imsis: [barred] });
  for (let n = 0; n < 3; n++) for (const imsi of [suspect, disabled, barred, unknown]) await mme.air(imsi);
  await mme.air(imsiOf(3), { reSynchronizationInfo: Buffer.alloc(30) });

  assert.equal(
    (await told(store, imsiOf(3), /bad signature/)).items.filter(({ kind }) => kind === "refusal").length,
    1,
  );
  assert.match((await told(store, suspect, /again and again/)).diagnosis.advice, /OP given as OPc/);
  assert.equal((await told(store, disabled, /subscriber is disabled/)).diagnosis.count, 3);
  assert.equal((await told(store, barred, /does not allow eps-aka/)).diagnosis.count, 3);
  await told(store, unknown, /IMSI is unknown/);
  const [{ at, ...stranger }, ...more] = await unknownImsis(store, 10);
  assert.deepEqual([stranger, more], [{ imsi: unknown, count: 3, node: "mme.test" }, []]);
  assert.equal((await refusals(store, 10)).length, 4);

  await mme.ulr(suspect);
  await other.ulr(suspect);
  assert.equal((await told(store, suspect, /has moved/)).diagnosis, undefined);
  await store.putSubscribers([subscriber(9)]);
  assert.deepEqual(await unknownImsis(store, 10), []);
  assert.equal((await refusals(store, 10)).length, 3);
});

test("5G: a wrong answer, a registration and a purge are noted", async (t) => {
  const { store, server } = await openHome(t, fleet(1), { sbi: LOOPBACK });
  const { imsi, key } = subscriber(0);
  const amf = await coreFunction(t, server.sbi.address);
  await (await challenge(amf.call, `imsi-${imsi}`, subscriber(1).key)).confirm();
  await challenge(amf.call, `imsi-${imsiOf(7)}`, key);
  assert.match((await told(store, imsi, /authentication failed/)).diagnosis.advice, /OPc/);
  await told(store, imsiOf(7), /IMSI is unknown/);
  await (await challenge(amf.call, `imsi-${imsi}`, key)).confirm();
  await amf.register(imsi);
  assert.equal((await told(store, imsi, /^Attached \(5G\)/)).diagnosis, undefined);
  assert.equal((await store.servers([imsi])).size, 1);
  await amf.purge(imsi);
  await told(store, imsi, /^Its node no longer/);
  assert.equal((await store.servers([imsi])).size, 0);
});

test("an edge reports what it refused during an outage, within its bound, and nothing while all goes well", async (t) => {
  const world = await simulateEdge(t, 2);
  const { mme, imsis, store, clock, history } = world;
  const reports = () => world.sent.filter(({ avps }) => avps.other?.some(({ code }) => code === 15_801)).length;
  const written = async () => {
    await world.pass(30_000);
    while (await clock.until(history.write(true)));
  };
  await mme.air(imsis[0]);
  await mme.ulr(imsis[0]);
  await world.pass(3000);
  assert.equal(reports(), 0);
  for (let n = 0; n < 3; n++) await mme.air(imsis[1]);
  await written();
  assert.match((await storyOf(store, imsis[1])).diagnosis.what, /again and again/);

  world.link = "down";
  for (let n = 0; n < 6; n++) await mme.air(imsis[0]);
  const strangers = Array.from({ length: MAX_WAITING + 50 }, (_, n) => imsiOf(100_000 + n));
  await clock.until(Promise.all(strangers.map((imsi) => mme.client.air(imsi))));
  world.reconnect();
  await written();
  const { diagnosis, items } = await storyOf(store, imsis[0]);
  assert.match(diagnosis.what, /no vector left/);
  assert.equal(diagnosis.node, world.identity.originHost);
  assert.ok(items.find(({ kind }) => kind === "gap").count >= 50);
});

test("the commands show a serving node's attaches and refusals, also after home has stopped", async (t) => {
  const cwd = tempFolder();
  const run = (line) => muster(line.split(" "), { cwd, env: { MUSTER_DB: "home.db" } });
  const json = async (line) => JSON.parse((await run(`${line} --json`)).stdout);
  const [good, wrong] = ["001010000000001", "001010000000002"];
  await run("subscribers generate --count 2");
  await run("groups create meters --imsi-prefix 00101");
  await run("groups credentials meters --out meters.jsonl");
  await run(`subscribers add ${wrong} --replace --k ${"1".repeat(32)} --opc ${"2".repeat(32)}`);
  const home = await startMuster(["home", "--db", "home.db", "--listen", "127.0.0.1:0"], { cwd });
  const serving = await startMuster(["serving", "--home", home.address, "--listen", "127.0.0.1:0"], { cwd });
  t.after(() => Promise.all([serving.stop(), home.stop()]));
  await run(`fleet --serving ${serving.address} --credentials meters.jsonl --protocol lease2-aka`);
  const store = await openStore({ db: join(cwd, "home.db") });
  t.after(() => store.close());
  await told(store, good, /Attached under a group protocol/);
  await told(store, wrong, /wrong key/);
  await (await connectMme(t, parseAddress(home.address))).air(imsiOf(77));
  await home.stop();

  const attached = await json("subscribers list --attached");
  assert.deepEqual(
    attached.map(({ imsi, servedBy }) => [imsi, servedBy.length]),
    [[good, 1]],
  );
  assert.deepEqual(
    (await json(`subscribers events ${good}`)).map(({ kind }) => kind),
    ["attach", "edit", "edit"],
  );
  assert.match((await run(`subscribers events ${wrong}`)).stdout, /key was replaced[\s\S]*OP given as OPc/);
  assert.equal((await json("subscribers unknown"))[0].imsi, imsiOf(77));
});

test("a storm sheds the routine, keeps refusals, counts all, and says what it dropped", async (t) => {
  const { store, recorder, env } = await openRecorder(t, 1);
  for (let n = 0; n < ROUTINE_NOTES + 10; n++) recorder.noteSeat(1, n, Happened.groupAttach, "serving.test");
  for (let n = 0; n < 100_000; n++) recorder.note(imsiOf(0), Happened.silent, "serving.test");
  assert.equal(await recorder.write(), false);
  const { diagnosis, items } = await storyOf(store, imsiOf(0));
  assert.deepEqual([diagnosis.count, items.find(({ kind }) => kind === "gap").count], [100_000, 10]);
  const steps = (await activity(store, env.now())).items;
  assert.equal(
    steps.reduce((sum, { attaches }) => sum + attaches, 0),
    ROUTINE_NOTES + 10,
  );
});

test("histories are bounded, and leave with their subscribers in time", async (t) => {
  const { store, recorder, env } = await openRecorder(t, 2);
  for (let n = 0; n < 30; n++) await store.setEnabled(imsiOf(0), n % 2 === 1);
  const { items } = await storyOf(store, imsiOf(0));
  assert.deepEqual([items.length, items.at(-1).kind, items.at(-1).count], [MAX_ENTRIES + 1, "gap", 31 - MAX_ENTRIES]);
  for (let n = 0; n < MAX_STRANGERS + 99; n++) recorder.note(imsiOf(100 + n), Happened.absent, "mme.test");
  while (await recorder.write(true));
  assert.equal((await store.histories.strangers()).length, MAX_STRANGERS);
  await store.removeSubscriber(imsiOf(1));
  assert.equal((await storyOf(store, imsiOf(1))).items[0].what, "Removed");
  env.skewMs = STRANGER_MS + 1000;
  await store.histories.expire();
  assert.deepEqual(await store.histories.strangers(), []);
  await assert.rejects(storyOf(store, imsiOf(1)), { code: "unknown-subscriber" });
  assert.equal((await storyOf(store, imsiOf(0))).items.length, MAX_ENTRIES + 1);
});

test("a refusal keeps its cause when the subscriber is edited before it is written", async (t) => {
  const { store, recorder } = await openRecorder(t, 1);
  await store.setEnabled(imsiOf(0), false);
  await new Promise((resolve) => setTimeout(resolve, 3));
  for (const n of [0, 1]) recorder.note(imsiOf(n), Happened.absent, "mme.test");
  await new Promise((resolve) => setTimeout(resolve, 3));
  await store.setEnabled(imsiOf(0), true);
  await store.putSubscribers([subscriber(1)]);
  await recorder.write();
  assert.equal((await told(store, imsiOf(0), /^Enabled\n.*is disabled/)).diagnosis, undefined);
  assert.equal((await told(store, imsiOf(1), /^Added\n.*is unknown/)).diagnosis, undefined);
});

test("merging repeats loses no refusal and keeps the order of time", () => {
  const entry = fc.tuple(
    fc.nat(10_000_000),
    fc.constantFrom(...Object.values(Happened)),
    fc.integer({ min: 1, max: 4 }),
    fc.constantFrom("a", "b"),
  );
  const refused = (entries) => entries.reduce((sum, [, code, count]) => sum + (isRefusal(code) ? count : 0), 0);
  const holds = (entries) => {
    const kept = folded(entries);
    return refused(kept) === refused(entries) && kept.every(([at], n) => n === 0 || kept[n - 1][0] <= at);
  };
  fc.assert(fc.property(fc.array(entry, { maxLength: 40 }), holds), { seed: 1 });
});

test("the attached of many groups are found in IMSI order", async (t) => {
  const { store } = await openRecorder(t, 200);
  const seats = [];
  for (let n = 0; n < 20; n++) {
    const imsis = Array.from({ length: 10 }, (_, slot) => imsiOf(20 * slot + n));
    seats.push({
      gid: (await store.createGroup(`g${n}`, POLICY, { imsis })).gid,
      first: 0,
      bits: Buffer.from([0b1010]),
    });
  }
  await store.noteSeats({ from: { host: "serving.test", plmn: "00101" }, restarted: true, seats });
  const { items } = await store.findSubscribers({ attached: true, after: imsiOf(37), limit: 4 });
  assert.deepEqual(
    items.map(({ imsi }) => imsi),
    [38, 39, 60, 61].map((n) => imsiOf(n)),
  );
});

test("the attached are listed in order from locations and bitmaps, and not after their node's restart", async (t) => {
  const { store } = await openRecorder(t, 5000);
  const all = Array.from({ length: 5000 }, (_, n) => imsiOf(n));
  const { gid } = await store.createGroup("g", POLICY, { imsis: all.slice(100) });
  const from = { host: "serving.test", plmn: "00101" };
  const seats = [
    { gid, first: 0, bits: Buffer.alloc(512, 0x55) },
    { gid, first: 4096, bits: Buffer.from([2]) },
  ];
  await store.noteSeats({ from, restarted: true, seats });
  const place = (n, more) =>
    store.changeLocation(all[n], () => ({ location: { ...from, realm: "", via: "", at: 1, ...more } }));
  await Promise.all([place(1, { host: "mme.test" }), place(2, { purged: true }), place(3, { run: 1 })]);
  const expected = [1, 3, ...Array.from({ length: 2048 }, (_, n) => 100 + 2 * n), 4197].map((n) => all[n]);
  const listed = async () => (await Readable.from(store.attached()).toArray()).map(({ imsi }) => imsi);
  assert.deepEqual(await listed(), expected);
  const page = await store.findSubscribers({ attached: true, after: all[1], limit: 2 });
  assert.deepEqual([page.items.map(({ imsi }) => imsi), page.next], [expected.slice(1, 3), expected[2]]);
  assert.equal((await store.findSubscribers({ attached: false, after: all[0], limit: 1 })).items[0].imsi, all[2]);
  await store.noteSeats({ from, restarted: true, seats: [] });
  assert.deepEqual(await listed(), [all[1]]);
});
