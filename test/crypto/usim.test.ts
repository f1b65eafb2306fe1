import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { deriveKasme } from "../../src/crypto/kdf.ts";
import { sqnArrayAt, Usim } from "../../src/crypto/usim.ts";
import { makeEpsVector, makeQuintet, openAuts, sqnOf } from "../../src/crypto/vector.ts";

const key = { algorithm: "milenage", k: Buffer.alloc(16, 1), opc: Buffer.alloc(16, 2) };
const otherKey = { ...key, k: Buffer.alloc(16, 9) };
const rand = Buffer.alloc(16, 3);
const challenge = (usim, sqn, under = key) => usim.authenticate(rand, makeQuintet(under, rand, sqn, 0x8000).autn);

test("a USIM and its home reach the same RES and K_ASME, with the separation bit set", () => {
  const snId = Buffer.from("00f110", "hex");
  const { autn, xres, kasme } = makeEpsVector(key, rand, 32, 0x0001, snId);
  const { res, ck, ik } = new Usim(key, []).authenticate(rand, autn);
  assert.equal(autn.readUInt16BE(6), 0x8001);
  assert.deepEqual(res, xres);
  assert.deepEqual(deriveKasme(ck, ik, snId, autn.subarray(0, 6)), kasme);
});

test("a challenge under another key is a MAC failure and changes nothing", () => {
  const array = [];
  assert.deepEqual(challenge(new Usim(key, array), 32, otherKey), { result: "mac-failure" });
  assert.deepEqual(array, []);
});

test("slots are independent, and a replay reports the highest SQN of all", () => {
  const array = [];
  const usim = new Usim(key, array);
  assert.equal(challenge(usim, sqnOf(9, 3)).result, "ok");
  assert.equal(challenge(usim, sqnOf(4, 1)).result, "ok");
  assert.deepEqual(array, [0, 4, 0, 9]);
  const { result, auts } = challenge(usim, sqnOf(4, 1));
  assert.equal(result, "sync-failure");
  assert.equal(openAuts(key, rand, auts), sqnOf(9, 3));
  assert.equal(openAuts(otherKey, rand, auts), undefined);
  assert.equal(openAuts(key, rand, auts.subarray(1)), undefined);
});

test("SEQ may jump by 2^28 and no more", () => {
  const usim = new Usim(key, [5]);
  assert.equal(challenge(usim, sqnOf(5 + 2 ** 28 + 1, 1)).result, "sync-failure");
  assert.equal(challenge(usim, sqnOf(5 + 2 ** 28, 1)).result, "ok");
});

test("a USIM at an SQN accepts exactly the later ones", () => {
  const property = fc.property(fc.integer({ min: 100, max: 2 ** 48 - 100 }), fc.nat(140), (at, offset) => {
    const sqn = at - 70 + offset;
    const answer = challenge(new Usim(key, sqnArrayAt(at)), sqn);
    if (sqn > at) assert.equal(answer.result, "ok");
    else assert.equal(openAuts(key, rand, answer.auts), at);
  });
  fc.assert(property, { seed: 1 });
});

test("an SQN past 48 bits is refused", () => {
  assert.throws(() => makeQuintet(key, rand, 2 ** 48, 0), { code: "invalid-argument" });
});
