import assert from "node:assert/strict";
import { test } from "node:test";
import { deriveKasme, deriveKenb, deriveNasKeys, deriveNh } from "../../src/crypto/kdf.ts";
import { deriveOpc, Milenage } from "../../src/crypto/milenage.ts";
import { Eia2, eea2 } from "../../src/crypto/nas-cipher.ts";
import { deriveTopc, Tuak } from "../../src/crypto/tuak.ts";
import { makeAuts, makeEpsVector, openAuts } from "../../src/crypto/vector.ts";
import { fixtureJson } from "../support/fixtures.ts";

const number = (bytes) => bytes.readUIntBE(0, bytes.length);

/** Checks each case of a list, with its hexadecimal values as Buffers. */
function each(file, list, check) {
  test(`${file}: ${list}`, (t) => {
    const cases = fixtureJson(`vectors/${file}.json`)[list];
    assert.ok(cases.length > 0);
    const parse = ([name, value]) => [name, typeof value === "string" ? Buffer.from(value, "hex") : value];
    for (const entry of cases) check(Object.fromEntries(Object.entries(entry).map(parse)));
    t.diagnostic(`${cases.length} cases`);
  });
}

each("milenage", "sets", (v) => {
  const milenage = new Milenage(v.k, v.opc);
  const f2345 = { res: v.f2, ck: v.f3, ik: v.f4, ak: v.f5 };
  assert.deepEqual(deriveOpc(v.k, v.op), v.opc);
  assert.deepEqual(milenage.f1(v.rand, v.sqn, v.amf), v.f1);
  assert.deepEqual(milenage.f1Star(v.rand, v.sqn, v.amf), v.f1star);
  assert.deepEqual(milenage.f2345(v.rand), f2345);
  assert.deepEqual(milenage.f5Star(v.rand), v.f5star);
  assert.deepEqual(milenage.all(v.rand, v.sqn, v.amf), { macA: v.f1, ...f2345 });
});

each("milenage", "resync", ({ k, opc, rand, auts, sqnMs }) => {
  const key = { algorithm: "milenage", k, opc };
  assert.equal(openAuts(key, rand, auts), number(sqnMs));
  assert.deepEqual(makeAuts(key, rand, number(sqnMs)), auts);
});

each("nas-security", "eea2", (v) => {
  assert.deepEqual(eea2(v.key, number(v.count), v.bearer, v.direction, v.plaintext, v.bits), v.ciphertext);
});

each("nas-security", "eia2", (v) => {
  assert.deepEqual(new Eia2(v.key).mac(number(v.count), v.bearer, v.direction, v.message, v.bits), v.mac);
});

each("kdf", "kasme", (v) => assert.deepEqual(deriveKasme(v.ck, v.ik, v.plmnId, v.sqnXorAk), v.kasme));
each("kdf", "kenb", (v) => assert.deepEqual(deriveKenb(v.kasme, v.uplinkNasCount), v.kenb));
each("kdf", "nh", (v) => assert.deepEqual(deriveNh(v.kasme, v.syncInput), v.nh));

each("kdf", "epsNasKeys", ({ kasme, encAlg, intAlg, kNasEnc, kNasInt }) => {
  assert.deepEqual(deriveNasKeys(kasme, encAlg, intAlg), { kNasEnc, kNasInt });
});

each("kdf", "epsVectors", ({ k, opc, rand, sqn, amf, plmnId, xres, autn, kasme }) => {
  const vector = makeEpsVector({ algorithm: "milenage", k, opc }, rand, number(sqn), number(amf), plmnId);
  assert.deepEqual(vector, { rand, xres, autn, kasme });
});

each("tuak", "sets", (v) => {
  const tuak = new Tuak(v.k, v.topc, { ...v, iterations: v.keccakIterations });
  assert.deepEqual(deriveTopc(v.k, v.top, v.keccakIterations), v.topc);
  assert.deepEqual(tuak.all(v.rand, v.sqn, v.amf), { macA: v.f1, res: v.f2, ck: v.f3, ik: v.f4, ak: v.f5 });
  assert.deepEqual(tuak.f1Star(v.rand, v.sqn, v.amf), v.f1star);
  assert.deepEqual(tuak.f5Star(v.rand), v.f5star);
});
