import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { deriveKasme } from "../../src/crypto/kdf.ts";
import { sqnArrayAt, Usim } from "../../src/crypto/usim.ts";
import { indOf, makeAuts, seqOf, sqnOf } from "../../src/crypto/vector.ts";
import { Command } from "../../src/wire/diameter/dictionary.ts";
import { encodePlmn } from "../../src/wire/identity.ts";
import { POLICY, subscriber } from "../store/suite.ts";
import { openHome, sqnIn } from "../support/home.ts";
import { connectMme, result } from "../support/s6a.ts";

const { imsi, key } = subscriber(1);
const vectorsIn = (answer) => answer.authenticationInfo.eutranVector;

async function open(t, changes = {}) {
  const home = await openHome(t, [subscriber(1, changes)]);
  return { ...home, mme: await connectMme(t, home.address) };
}

function resyncInfo(sqnMs, usimKey = key) {
  const rand = randomBytes(16);
  return { reSynchronizationInfo: Buffer.concat([rand, makeAuts(usimKey, rand, sqnMs)]) };
}

test("a resynchronisation goes on from the USIM's SQN", async (t) => {
  const { mme } = await open(t);
  const sqnMs = sqnOf(2 ** 30, 7);
  const [vector] = vectorsIn(await mme.air(imsi, resyncInfo(sqnMs)));
  assert.equal(seqOf(sqnIn(key, vector)), 2 ** 30 + 1);
  assert.equal(new Usim(key, sqnArrayAt(sqnMs)).authenticate(vector.rand, vector.autn).result, "ok");
});

test("a wrong MAC-S changes nothing", async (t) => {
  const { mme, store } = await open(t, { sqn: 64 });
  assert.equal(result(await mme.air(imsi, resyncInfo(2 ** 30, subscriber(2).key))), "3gpp-4181");
  assert.equal((await store.subscriber(imsi)).sqn, 64);
});

test("an old AUTS does not take SQN back, unless home is so far ahead that the USIM accepts nothing", async (t) => {
  const near = await open(t, { sqn: sqnOf(5000, 0) });
  assert.equal(seqOf(sqnIn(key, vectorsIn(await near.mme.air(imsi, resyncInfo(64)))[0])), 5001);
  const far = await open(t, { sqn: sqnOf(2 ** 40, 0) });
  const usim = new Usim(key, sqnArrayAt(64));
  const [refused] = vectorsIn(await far.mme.air(imsi));
  const { auts } = usim.authenticate(refused.rand, refused.autn);
  const [next] = vectorsIn(await far.mme.air(imsi, { reSynchronizationInfo: Buffer.concat([refused.rand, auts]) }));
  assert.equal(usim.authenticate(next.rand, next.autn).result, "ok");
});

test("each vector of a batch has its own RAND and SEQ, and each serving node its own IND", async (t) => {
  const { mme, address } = await open(t);
  const other = await connectMme(t, address, "other.test");
  const first = vectorsIn(await mme.air(imsi, { numberOfRequestedVectors: 5 }));
  const second = vectorsIn(await other.air(imsi, { numberOfRequestedVectors: 2 }));
  const sqns = [...first, ...second].map((vector) => sqnIn(key, vector));
  assert.deepEqual(sqns.map(seqOf), [1, 2, 3, 4, 5, 6, 7]);
  assert.deepEqual(sqns.map(indOf), [0, 0, 0, 0, 0, 1, 1]);
  assert.deepEqual(
    first.map((vector) => vector.itemNumber),
    [1, 2, 3, 4, 5],
  );
  assert.equal(new Set(first.map(({ rand }) => rand.toString("hex"))).size, 5);
  const usim = new Usim(key, []);
  for (const { rand, autn } of [...second, ...first]) assert.equal(usim.authenticate(rand, autn).result, "ok");
});

test("SQN has 48 bits", async (t) => {
  const { mme } = await open(t, { sqn: 2 ** 47 + 5 });
  assert.equal(sqnIn(key, vectorsIn(await mme.air(imsi))[0]), 2 ** 47 + 32);
});

test("importing a subscriber again, even after its removal, never lowers its SQN", async (t) => {
  const { mme, store } = await open(t);
  let last = sqnIn(key, vectorsIn(await mme.air(imsi, { numberOfRequestedVectors: 3 }))[2]);
  for (const before of [() => store.setProfile(imsi, { msisdn: "1" }), () => store.removeSubscriber(imsi)]) {
    await before();
    await store.putSubscribers([subscriber(1)]);
    const next = sqnIn(key, vectorsIn(await mme.air(imsi))[0]);
    assert.ok(next > last);
    last = next;
  }
});

test("Number-Of-Requested-Vectors is honoured up to 32", async (t) => {
  const { mme } = await open(t);
  for (const [asked, given] of [
    [undefined, 1],
    [0, 1],
    [32, 32],
    [2 ** 32 - 1, 32],
  ]) {
    assert.equal(vectorsIn(await mme.air(imsi, { numberOfRequestedVectors: asked })).length, given);
  }
});

test("K_ASME is bound to Visited-PLMN-Id as it came, three-digit MNCs included", async (t) => {
  const { mme } = await open(t);
  const usim = new Usim(key, []);
  for (const hex of ["130014", "134001", "00f110"]) {
    const visitedPlmnId = Buffer.from(hex, "hex");
    const [{ rand, autn, kasme, xres }] = vectorsIn(await mme.air(imsi, {}, { visitedPlmnId }));
    const { ck, ik, res } = usim.authenticate(rand, autn);
    assert.deepEqual([kasme, xres], [deriveKasme(ck, ik, visitedPlmnId, autn.subarray(0, 6)), res]);
  }
});

test("an IMSI is text: its leading zeros count", async (t) => {
  const { mme } = await open(t);
  assert.equal(result(await mme.air(imsi)), 2001);
  for (const other of [String(Number(imsi)), `${imsi}' OR 1=1 --`])
    assert.equal(result(await mme.air(other)), "3gpp-5001");
});

test("quintets have the separation bit clear, and E-UTRAN vectors have it set", async (t) => {
  const { mme } = await open(t, { amf: 0x9001 });
  const more = { requestedUtranGeranAuthenticationInfo: { numberOfRequestedVectors: 2 } };
  const { eutranVector, utranVector } = (await mme.air(imsi, {}, more)).authenticationInfo;
  assert.deepEqual(
    [...eutranVector, ...utranVector].map(({ autn }) => autn.readUInt16BE(6)),
    [0x9001, 0x1001, 0x1001],
  );
  const usim = new Usim(key, []);
  for (const { rand, autn, xres, confidentialityKey: ck, integrityKey: ik } of utranVector) {
    assert.deepEqual(usim.authenticate(rand, autn), { result: "ok", res: xres, ck, ik });
  }
  const alone = await mme.air(imsi, {}, { ...more, requestedEutranAuthenticationInfo: undefined });
  assert.deepEqual(Object.keys(alone.authenticationInfo), ["utranVector"]);
});

test("a TUAK subscriber gets vectors and resynchronises", async (t) => {
  const tuak = { algorithm: "tuak", k: randomBytes(32), opc: randomBytes(32), resBits: 128, iterations: 2 };
  const { mme } = await open(t, { key: tuak });
  const [{ rand, autn, xres }] = vectorsIn(await mme.air(imsi, resyncInfo(3200, tuak)));
  assert.equal(xres.length, 16);
  assert.deepEqual(new Usim(tuak, sqnArrayAt(3200)).authenticate(rand, autn).res, xres);
});

test("each fault has its result", async (t) => {
  const { mme, store } = await open(t);
  const missing = await mme.air(imsi, {}, { visitedPlmnId: undefined });
  assert.deepEqual([result(missing), missing.failedAvp], [5005, [{ visitedPlmnId: Buffer.alloc(0) }]]);
  assert.equal(result(await mme.air(imsi, {}, { requestedEutranAuthenticationInfo: undefined })), 5005);
  assert.equal(result(await mme.air(imsi, {}, { visitedPlmnId: Buffer.alloc(2) })), 5004);
  assert.equal(result(await mme.air(imsi, { reSynchronizationInfo: Buffer.alloc(29) })), 5004);
  assert.equal(
    result(await mme.air(imsi, resyncInfo(1), { requestedUtranGeranAuthenticationInfo: resyncInfo(1) })),
    5012,
  );
  assert.equal(result(await mme.ask(Command.cancelLocation, imsi)), 3001);
  await store.createGroup("g", { ...POLICY, servingNetworks: ["99970"] }, { imsis: [imsi] });
  assert.equal(result(await mme.air(imsi)), "3gpp-5004");
  assert.equal(result(await mme.air(imsi, {}, { visitedPlmnId: encodePlmn("99970") })), 2001);
  await store.setEnabled(imsi, false);
  assert.equal(result(await mme.air(imsi)), "3gpp-5001");
});

test("a realm mismatch is served, and named in the log once", async (t) => {
  const { mme, log } = await open(t);
  for (const _ of [1, 2]) assert.equal(result(await mme.air(imsi, {}, { destinationRealm: "localdomain" })), 2001);
  const named = log.lines.filter((line) => line.destinationRealm === "localdomain");
  assert.deepEqual(
    named.map((line) => [line.originRealm, /realm mismatch/.test(line.message)]),
    [["epc.mnc001.mcc001.3gppnetwork.org", true]],
  );
});

test("Proxy-Info is echoed in order, in errors too", async (t) => {
  const { mme } = await open(t);
  const proxyInfo = ["b", "a", "c"].map((proxyHost) => ({ proxyHost, proxyState: Buffer.from(proxyHost) }));
  for (const who of [imsi, "001019999999999"])
    assert.deepEqual((await mme.air(who, {}, { proxyInfo })).proxyInfo, proxyInfo);
});
