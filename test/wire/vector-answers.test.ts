import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import fc from "fast-check";
import { prepare } from "../../src/crypto/algorithm.ts";
import { drawEpsVector, makeEpsVector } from "../../src/crypto/vector.ts";
import { answerTo } from "../../src/wire/diameter/answer.ts";
import { decodeMessage, encodeMessage } from "../../src/wire/diameter/codec.ts";
import { Command, S6A } from "../../src/wire/diameter/dictionary.ts";
import { VectorAnswers } from "../../src/wire/diameter/vector-answers.ts";

const bytes = (length) => fc.uint8Array({ minLength: length, maxLength: length }).map((each) => Buffer.from(each));
const u32 = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const header = { command: Command.authenticationInformation, applicationId: S6A, request: true };

test("a drawn vector is the one that its RAND gives, and no RAND comes twice", () => {
  const calls = fc.array(fc.tuple(fc.integer({ min: 0, max: 2 ** 48 - 1 }), fc.nat(0xffff), bytes(3)));
  const property = fc.property(bytes(16), bytes(16), fc.boolean(), calls, (k, opc, prepared, calls) => {
    const plain = { algorithm: "milenage", k, opc };
    const key = { ...plain };
    if (prepared) prepare(key);
    const drawn = calls.map((call) => drawEpsVector(key, randomBytes, ...call));
    assert.deepEqual(
      drawn,
      calls.map((call, at) => makeEpsVector(plain, drawn[at].rand, ...call)),
    );
    assert.equal(new Set(drawn.map(({ rand }) => rand.toString("hex"))).size, calls.length);
  });
  fc.assert(property, { seed: 1 });
});

test("an answer from the template has the bytes that the codec gives", () => {
  const identity = { originHost: "hss.example", originRealm: "example" };
  const answers = new VectorAnswers(identity);
  const xres = fc.constantFrom(8, 8, 8, 4, 16).chain(bytes);
  const vector = fc.record({ rand: bytes(16), xres, autn: bytes(16), kasme: bytes(32) });
  const proxyInfo = fc.constantFrom(undefined, undefined, [{ proxyHost: "relay.example" }]);
  const avps = fc.record({ sessionId: fc.string({ unit: "grapheme" }), proxyInfo });
  const request = fc.record({ hopByHop: u32, endToEnd: u32, proxiable: fc.boolean(), avps });
  const property = fc.property(request, fc.array(vector, { minLength: 1, maxLength: 2 }), (fields, vectors) => {
    const air = { ...header, ...fields };
    const eutranVector = vectors.map(({ rand, xres, autn, kasme }, at) => ({
      itemNumber: at + 1,
      rand,
      xres,
      autn,
      kasme,
    }));
    assert.deepEqual(answers.to(air, vectors), answerTo(air, identity, { authenticationInfo: { eutranVector } }));
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test("text that was read before does not excuse bytes that are not UTF-8", () => {
  const air = (originHost) => encodeMessage({ ...header, hopByHop: 0, endToEnd: 0, avps: { originHost } });
  assert.equal(decodeMessage(air("mmé")).avps.originHost, "mmé");
  const latin1 = air("mme");
  latin1[30] = 0xe9;
  assert.throws(() => decodeMessage(latin1), /not UTF-8/);
  for (const host of ["mme", "mme", "nme", "mmf"]) assert.equal(decodeMessage(air(host)).avps.originHost, host);
});
