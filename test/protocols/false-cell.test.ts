import assert from "node:assert/strict";
import { test } from "node:test";
import { gslAka } from "../../src/protocols/gsl-aka/index.ts";
import { LeaseMiss, RecoveryRequest } from "../../src/protocols/lease-aka/messages.ts";
import { AttachReject, AuthenticationReject } from "../../src/wire/nas/emm.ts";
import { assertAllIn, decode, homeRequests, openWorld, typesOf } from "../support/world.ts";

const DAY = 86_400_000;
const stateOf = (world, id = 0) => world.devices[id].credentials.protocols[world.protocol.name];

/** Answers device 0 in the network's place, and gives every value that names it. */
async function meet(world, reply) {
  const from = world.log.length;
  world.tamper = (packet) => {
    if (packet.link === "local") return [packet.pdu];
    const pdu = packet.link === "uplink" && reply(decode(packet), packet);
    if (pdu === true) return [packet.pdu];
    if (pdu) world.inject({ ...packet, link: "downlink", pdu });
    return packet.link === "downlink" ? [packet.pdu] : [];
  };
  world.devices[0].attach(() => {});
  await world.env.advance(5000);
  world.restartDevice(0);
  world.tamper = undefined;
  return namesIn(world.log.slice(from));
}

const namesIn = (packets) =>
  packets
    .map(decode)
    .flatMap(({ id, handle, parts }) => [id, handle, parts?.[0].cohorts?.[0].members[0].tmsi])
    .filter(Buffer.isBuffer)
    .map((name) => name.toString("hex"));

/** Whether a name from one meeting comes again at another, three days apart. */
async function lasts(world, reply, { attaching = false } = {}) {
  await assertAllIn(world);
  const names = [];
  for (let meeting = 0; meeting < 3; meeting++) {
    names.push(...new Set(await meet(world, reply)));
    await world.env.skip(3 * DAY);
    if (attaching) await assertAllIn(world);
  }
  await assertAllIn(world);
  assert.ok(names.length >= 3);
  return new Set(names).size < names.length;
}

const missFor = (term) => (message) =>
  message.type === "LeaseRequest" && LeaseMiss.encode({ nonce: message.nonce, term: { x25519: false, ...term } });
const missOwn = (message) => missFor({ epoch: message.epoch, seconds: 86_400 })(message);
const endless = missFor({ epoch: 0, seconds: 2 ** 32 - 1 });
const passOpening = (reply) => (message) => ["AccessRequest", "RefreshRequest"].includes(message.type) || reply;

const CASES = [
  ["lease-aka", "doubt-terms", "an endless epoch", endless],
  ["lease-aka", "concealed-recovery", "misses", missOwn],
  ["gsl-aka", "concealed-refresh", "an Attach Reject", () => AttachReject.encode({ cause: 8 })],
  ["gsl-aka", "concealed-refresh", "an Authentication Reject", () => AuthenticationReject.encode({})],
  ["gsl-aka", "expire-identifiers", "silence", passOpening(false)],
];

for (const [protocol, repair, forgery, reply] of CASES) {
  test(`${protocol}: ${forgery} from a false cell draws no lasting name, thanks to ${repair}`, async (t) => {
    assert.equal(await lasts(await openWorld(t, protocol, 1, { off: [repair] }), reply), true);
    assert.equal(await lasts(await openWorld(t, protocol, 1), reply), false);
  });
}

test("lease-aka: a pid that was drawn for a coming epoch is not shown again, not even when it comes", async (t) => {
  for (const off of [["doubt-terms"], []]) {
    const world = await openWorld(t, "lease-aka", 1, { off, settings: ["lease-aka.clock=false"] });
    const coming = missFor({ epoch: stateOf(world).term.epoch + 9, seconds: 86_400 });
    assert.equal(await lasts(world, coming, { attaching: true }), off.length > 0);
    const [drawn] = namesIn(world.log.filter((packet) => decode(packet).epoch === stateOf(world).term.epoch));
    const later = namesIn(world.log.filter(({ at }) => at > world.env.now() - DAY));
    assert.equal(later.includes(drawn), off.length > 0);
  }
});

test("lease-aka: a false cell cannot grow a device's state without end, or lock it out", async (t) => {
  const world = await openWorld(t, "lease-aka", 1, { settings: ["lease-aka.clock=false"] });
  const { epoch } = stateOf(world).term;
  for (let ahead = 1; ahead < 30; ahead++) await meet(world, missFor({ epoch: epoch + ahead, seconds: 86_400 }));
  assert.equal(stateOf(world).doubted.length, 16);
  await world.env.skip(20 * DAY);
  await assertAllIn(world);
});

test("lease-aka: a device that returns to a network shows no name twice", async (t) => {
  for (const off of [["keep-identities"], []]) {
    const world = await openWorld(t, "lease-aka", 1, { off });
    const abroad = world.addSite({ plmn: "310410" });
    for (const site of [world.site, abroad, world.site, abroad]) {
      world.moveTo(site);
      await assertAllIn(world);
    }
    assert.equal(new Set(namesIn(world.log)).size, off.length > 0 ? 2 : 4);
  }
});

test("lease-aka: devices get in whatever their clocks read, and from 1970 without asking home", async (t) => {
  for (const [reading, requests] of [
    [() => 0, 0],
    [(now) => now - 2 * DAY, 100],
    [(now) => now + 900 * DAY, 100],
  ]) {
    const world = await openWorld(t, "lease-aka", 101);
    await assertAllIn(world);
    await world.env.skip(5 * DAY);
    const [witness, ...lost] = world.devices;
    await assertAllIn(world, [witness]);
    const before = homeRequests(world);
    for (const device of lost) world.setClock(device, reading(world.env.now()));
    await assertAllIn(world, lost);
    assert.equal(homeRequests(world) - before, requests);
  }
  const world = await openWorld(t, "lease-aka", 1, { off: ["lost-clock"] });
  world.setClock(world.devices[0], 0);
  assert.match((await world.attach())[0].message, /clock/);
});

test("credentials without the group's public key gain it at their first recovery or refresh", async (t) => {
  for (const protocol of ["lease-aka", "gsl-aka"]) {
    const world = await openWorld(t, protocol, 1);
    const { homeKey } = stateOf(world);
    delete stateOf(world).homeKey;
    const forged = protocol === "gsl-aka" ? () => AuthenticationReject.encode({}) : missOwn;
    await meet(world, (message) => "handle" in message || forged(message));
    assert.deepEqual(stateOf(world).homeKey, homeKey);
  }
});

test("no change to a concealed slot tells home's answers apart", async (t) => {
  const world = await openWorld(t, "lease-aka", 4);
  await meet(world, missOwn);
  const request = world.log.map(decode).find(({ type }) => type === "LeaseRecoveryRequest");
  const answers = new Set();
  for (let bit = 0; bit < 32; bit++) {
    const nonce = Buffer.from(request.nonce);
    nonce[bit >> 3] ^= 1 << (bit & 7);
    world.inject({ link: "uplink", site: world.site, device: 900, pdu: RecoveryRequest.encode({ ...request, nonce }) });
    await world.env.advance(1000);
    answers.add(world.log.at(-1).pdu.toString("hex"));
  }
  assert.deepEqual([answers.size, typesOf(world.log).at(-1)], [1, "AttachReject"]);
});

const RefreshRequest = gslAka.serving.opens.find(({ name }) => name === "RefreshRequest");
const rejected = () => AuthenticationReject.encode({});

/** What the real node answers to a PDU that a stranger sends. */
async function answerTo(world, pdu, device = 900) {
  world.inject({ link: "uplink", site: world.site, device, pdu });
  await world.env.advance(1000);
  return typesOf(world.log).at(-1);
}

test("a fixed handle that was heard long ago does not fit the MAC of a concealed request", async (t) => {
  for (const [protocol, message, forged] of [
    ["lease-aka", RecoveryRequest, missOwn],
    ["gsl-aka", RefreshRequest, rejected],
  ]) {
    const world = await openWorld(t, protocol, 1);
    await meet(world, forged);
    const request = world.log.map(decode).find(({ type }) => type === message.name);
    const spliced = message.encode({ ...request, handle: stateOf(world).handle });
    assert.equal(await answerTo(world, spliced), "AuthenticationReject");
    assert.match(await answerTo(world, message.encode(request), 901), /Answer$/);
  }
});

test("lease-aka: a term that a device doubted long ago does not mark it out from one that never heard it", async (t) => {
  const replies = [];
  for (const marked of [true, false]) {
    const world = await openWorld(t, "lease-aka", 1);
    if (marked) await meet(world, endless);
    await world.env.skip(3 * DAY);
    const from = world.log.length;
    const names = [await meet(world, endless), await meet(world, endless)].flat();
    const sent = world.log.slice(from).filter(({ link }) => link === "uplink");
    replies.push({ types: typesOf(sent), repeats: names.map((name) => names.indexOf(name)) });
  }
  assert.deepEqual(replies[0], replies[1]);
});

test("gsl-aka: replays of old refresh requests do not make their sender refresh again", async (t) => {
  const world = await openWorld(t, "gsl-aka", 1);
  for (let meeting = 0; meeting < 3; meeting++) await meet(world, rejected);
  const recorded = world.log.filter((packet) => decode(packet).type === "RefreshRequest");
  await assertAllIn(world);
  for (const [at, { pdu }] of recorded.entries()) assert.equal(await answerTo(world, pdu, 900 + at), "RefreshAnswer");
  const from = world.log.length;
  await assertAllIn(world);
  assert.deepEqual([recorded.length, typesOf(world.log.slice(from)).includes("RefreshRequest")], [3, false]);
});
