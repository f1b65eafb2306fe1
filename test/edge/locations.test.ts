import assert from "node:assert/strict";
import { test } from "node:test";
import { withdrawalAvps } from "../../src/s6a/subscription-data.ts";
import { decodeMessage, encodeMessage } from "../../src/wire/diameter/codec.ts";
import { Command } from "../../src/wire/diameter/dictionary.ts";
import { encodePlmn } from "../../src/wire/identity.ts";
import { result } from "../support/s6a.ts";
import { assertValid, HOUR, simulateEdge } from "./simulated.ts";

const commands = (mme) => mme.incoming.map(({ command }) => command);
const cancellations = (mme) => mme.incoming.map(({ avps }) => avps.cancellationType);
const MOVED = 0;
const WITHDRAWN = 2;

/** The first member has been challenged. */
async function open(t) {
  const world = await simulateEdge(t, 2);
  const [imsi] = world.imsis;
  await world.mme.air(imsi);
  return Object.assign(world, { imsi, whereabouts: async () => (await world.store.location(imsi))?.host });
}

test("if home does not let the edge relay, a warning names the setting, and the update waits", async (t) => {
  const world = await open(t);
  const { mme, imsi, log } = world;
  world.caller = { originHost: world.identity.originHost, relay: false };
  assert.equal(result(await mme.ulr(imsi)), 2001);
  await world.pass(10_000);
  assert.deepEqual([mme.incoming, world.edge.unreported], [[], 1]);
  assert.equal(log.lines.filter(({ level, message }) => level === "warn" && /relay: true/.test(message)).length, 1);
  world.caller = undefined;
  await world.pass(6000);
  assert.deepEqual([await world.whereabouts(), mme.incoming], ["mme.test", []]);
});

test("a report waits for days, and does not undo a later attach elsewhere", async (t) => {
  const world = await open(t);
  world.link = "down";
  await world.mme.ulr(world.imsi);
  await world.pass(5000);
  await world.connect("far.test", true).ulr(world.imsi);
  world.skewMs = 72 * HOUR;
  await world.pass(5000);
  world.reconnect();
  await world.pass(2000);
  assert.deepEqual([await world.whereabouts(), cancellations(world.mme)], ["far.test", [MOVED]]);
});

test("what changed while the edge was cut off reaches the MME that it let the device in at", async (t) => {
  const world = await open(t);
  const { mme, imsis, store, subscribers } = world;
  const other = world.connect("other.test");
  world.link = "down";
  await store.putSubscribers([{ ...subscribers[0], key: subscribers[1].key }]);
  await store.setProfile(imsis[1], { msisdn: "4912345" });
  await world.pass(1000);
  await mme.air(imsis[0]);
  await mme.ulr(imsis[0]);
  await other.ulr(imsis[1]);
  world.restart();
  world.reconnect();
  await world.pass(2000);
  assert.deepEqual([cancellations(mme), commands(other)], [[WITHDRAWN], [Command.insertSubscriberData]]);
  assertValid(subscribers[1], await mme.air(imsis[0]));
  await mme.ulr(imsis[0]);
  await world.pass(2000);
  assert.deepEqual([await world.whereabouts(), mme.incoming.length], ["mme.test", 1]);
});

test("a move within the edge cancels the old MME without home, once that MME is back", async (t) => {
  const world = await open(t);
  const { mme, imsi } = world;
  await mme.ulr(imsi);
  await world.pass(1000);
  world.link = "down";
  mme.away = true;
  await world.connect("other.test").ulr(imsi);
  await world.pass(5000);
  world.restart();
  mme.away = false;
  await world.pass(5000);
  assert.deepEqual(cancellations(mme), [MOVED]);
});

test("a device that leaves and comes back is not cancelled by the news of its leaving", async (t) => {
  const world = await open(t);
  const { mme, imsi } = world;
  await mme.ulr(imsi);
  await world.pass(1000);
  world.link = "down";
  await world.connect("far.test", true).ulr(imsi);
  await world.pass(1000);
  await mme.ulr(imsi);
  const clr = { destinationHost: "mme.test", userName: imsi, cancellationType: MOVED };
  assert.equal(result(await world.fromHome(Command.cancelLocation, clr)), 3004);
  world.reconnect();
  await world.pass(10_000);
  assert.deepEqual([await world.whereabouts(), mme.incoming], ["mme.test", []]);
});

test("a ULR that is repeated after the device has moved on gets its first answer, and moves nothing", async (t) => {
  const world = await open(t);
  const { mme, imsi } = world;
  const other = world.connect("other.test");
  const avps = { userName: imsi, visitedPlmnId: encodePlmn("00101"), ratType: 1004, ulrFlags: 34 };
  const ulr = mme.writer.encode(Command.updateLocation, { ...avps, destinationRealm: mme.originRealm });
  const first = await mme.send(ulr);
  await other.ulr(imsi);
  await world.pass(1000);
  mme.incoming.length = 0;
  assert.deepEqual(await mme.send(encodeMessage({ ...decodeMessage(ulr), retransmitted: true })), first);
  await world.pass(2000);
  assert.deepEqual([await world.whereabouts(), other.incoming, cancellations(mme)], ["other.test", [], [MOVED]]);
});

test("a CLR for an MME that is away gets 3002, and arrives within 10 s of its return", async (t) => {
  const world = await open(t);
  const { mme, imsi } = world;
  await mme.ulr(imsi);
  await world.pass(1000);
  mme.away = true;
  assert.equal(result(await world.fromHome(Command.cancelLocation, { destinationHost: "mme.test" })), 3002);
  await world.store.setEnabled(imsi, false);
  await world.pass(60_000);
  mme.away = false;
  await world.pass(10_000);
  assert.deepEqual(cancellations(mme), [WITHDRAWN]);
});

test("a withdrawal takes the member's stock, though no roster has come", async (t) => {
  const world = await open(t);
  world.link = "down";
  const clr = { destinationHost: "mme.test", userName: world.imsi, cancellationType: WITHDRAWN };
  assert.equal(result(await world.fromHome(Command.cancelLocation, clr)), 2001);
  assert.notEqual(result(await world.mme.air(world.imsi)), 2001);
  assert.notEqual(result(await world.mme.ulr(world.imsi)), 2001);
  assertValid(world.subscribers[1], await world.mme.air(world.imsis[1]));
});

test("a DSR with two Context-Identifiers passes untouched", async (t) => {
  const { fromHome, mme, imsi } = await open(t);
  const withdrawal = withdrawalAvps({ apns: [2, 3], fields: [] });
  const dsr = { destinationHost: "mme.test", userName: imsi, ...withdrawal };
  assert.equal(result(await fromHome(Command.deleteSubscriberData, dsr)), 2001);
  const contextIdentifier = (id) => `0000058fc0000010000028af0000000${id}`;
  assert.ok(mme.incoming[0].bytes.toString("hex").includes(contextIdentifier(2) + contextIdentifier(3)));
});

test("home's Reset goes on to every MME, one that is away included", async (t) => {
  const world = await open(t);
  const other = world.connect("other.test");
  await other.ulr(world.imsi);
  other.away = true;
  world.restart();
  assert.equal(result(await world.fromHome(Command.reset, { destinationHost: world.identity.originHost })), 2001);
  await world.pass(3000);
  other.away = false;
  await world.pass(3000);
  assert.deepEqual([commands(world.mme), commands(other)], [[Command.reset], [Command.reset]]);
});

test("requests that it answers itself are checked as home checks them", async (t) => {
  const { mme, imsi, edge } = await open(t);
  const other = [{ code: 7777, vendor: 9, mandatory: true, data: Buffer.from("odd") }];
  assert.equal(result(await mme.air(imsi, {}, { other })), 5001);
  assert.equal(result(await mme.ulr(imsi, { ratType: undefined })), 5005);
  assert.equal(result(await mme.ulr(imsi, { ulrFlags: 0 })), "3gpp-5421");
  assert.equal(edge.unreported, 0);
});

test("a report that the first release stored is delivered, and its MME gets the present profile", async (t) => {
  const world = await open(t);
  const { mme, imsi } = world;
  const avps = { userName: imsi, visitedPlmnId: encodePlmn("00101"), ratType: 1004, ulrFlags: 34 };
  const request = mme.writer.encode(Command.updateLocation, { ...avps, destinationRealm: mme.originRealm });
  const value = { request, host: mme.originHost, realm: mme.originRealm };
  world.file.write([{ key: `report/${imsi}`, value, expiresAt: world.clock.now() + HOUR }], []);
  world.restart();
  await world.pass(2000);
  assert.deepEqual([await world.whereabouts(), commands(mme)], ["mme.test", [Command.insertSubscriberData]]);
});

test("a CLR that home repeats for an absent MME does not cost the member its new stock", async (t) => {
  const world = await open(t);
  await world.mme.ulr(world.imsi);
  await world.pass(1000);
  world.mme.away = true;
  await world.store.putSubscribers([{ ...world.subscribers[0], key: world.subscribers[1].key }]);
  await world.pass(30_000);
  assert.deepEqual([world.vectorsMade(), world.edge.lacking], [12, 0]);
});
