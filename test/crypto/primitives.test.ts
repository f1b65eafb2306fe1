import assert from "node:assert/strict";
import { createCipheriv, createHash, createHmac } from "node:crypto";
import { test } from "node:test";
import fc from "fast-check";
import { equal, xor } from "../../src/crypto/bytes.ts";
import { hmac, prf, prf128, sha256 } from "../../src/crypto/hash.ts";
import { KeyBox } from "../../src/crypto/key-box.ts";
import { Milenage } from "../../src/crypto/milenage.ts";
import { Eia2, eea2 } from "../../src/crypto/nas-cipher.ts";
import { seal, unseal } from "../../src/crypto/seal.ts";

const bytes = (minLength, maxLength = minLength) =>
  fc.uint8Array({ minLength, maxLength, size: "max" }).map((array) => Buffer.from(array));
const check = (...parts) => fc.assert(fc.property(...parts), { seed: 1 });
const invalid = { code: "invalid-argument" };

test("hmac and sha256 agree with node:crypto for short and long keys and messages", () => {
  check(bytes(0, 130), bytes(0, 4000), (key, data) => {
    assert.deepEqual(hmac(key, data), createHmac("sha256", key).update(data).digest());
    assert.deepEqual(sha256(key, data), createHash("sha256").update(key).update(data).digest());
  });
});

test("prf puts a length before the label and each field", () => {
  const key = Buffer.alloc(32, 1);
  const input = Buffer.from(["0000000161", "00000002c3a9", "00000006ffffffffffff", "0000000107"].join(""), "hex");
  const expected = createHmac("sha256", key).update(input).digest();
  assert.deepEqual(prf(key, "a", "é", 2 ** 48 - 1, Buffer.of(7)), expected);
  assert.deepEqual(prf128(key, "a", "é", 2 ** 48 - 1, Buffer.of(7)), expected.subarray(0, 16));
  for (const number of [-1, 0.5, 2 ** 48, Number.NaN]) assert.throws(() => prf(key, "a", number), invalid);
});

test("operands of different lengths are unequal, and cannot be XORed", () => {
  assert.equal(equal(Buffer.alloc(2), Buffer.alloc(3)), false);
  assert.throws(() => xor(Buffer.alloc(2), Buffer.alloc(3)), invalid);
});

test("sealed bytes open only whole, under their key and context", () => {
  check(bytes(32), bytes(12), bytes(0, 64), fc.nat(), (key, nonce, plaintext, n) => {
    const sealed = seal(key, nonce, plaintext, "here");
    const at = n % sealed.length;
    assert.deepEqual(unseal(key, sealed, "here"), plaintext);
    assert.equal(unseal(key, sealed, "there"), undefined);
    assert.equal(unseal(sha256(key), sealed, "here"), undefined);
    assert.equal(unseal(key, sealed.subarray(0, at), "here"), undefined);
    sealed[at] ^= 1;
    assert.equal(unseal(key, sealed, "here"), undefined);
  });
});

test("MILENAGE in one pass equals its separate functions, whoever ran in between", () => {
  check(bytes(16), bytes(16), bytes(16), bytes(6), bytes(2), (k, opc, rand, sqn, amf) => {
    const milenage = new Milenage(k, opc);
    const all = milenage.all(rand, sqn, amf);
    new Milenage(opc, k).f5Star(rand);
    assert.deepEqual(all, { macA: milenage.f1(rand, sqn, amf), ...milenage.f2345(rand) });
  });
});

test("EEA2 is its own inverse, and EIA2 tells a message from its padded form", () => {
  check(bytes(16), fc.nat(), bytes(0, 80), (key, count, data) => {
    assert.deepEqual(eea2(key, count, 0, 1, eea2(key, count, 0, 1, data)), data);
    const used = new Eia2(key);
    const padded = used.mac(count, 0, 1, Buffer.concat([data, Buffer.of(0x80)]));
    assert.notDeepEqual(new Eia2(key).mac(count, 0, 1, data), padded);
    assert.deepEqual(used.mac(count, 0, 1, data), new Eia2(key).mac(count, 0, 1, data));
  });
});

test("a key box is AES-256-CTR under a tag that covers every byte and the context", () => {
  const [cipherKey, macKey, nonce] = [Buffer.alloc(32, 1), Buffer.alloc(32, 2), Buffer.alloc(12, 3)];
  const box = new KeyBox(cipherKey, macKey);
  const property = fc.property(fc.uint8Array({ maxLength: 70 }), fc.nat(), (bytes, at) => {
    const plain = Buffer.from(bytes);
    const sealed = box.seal(nonce, plain, "here");
    const ctr = createCipheriv("aes-256-ctr", cipherKey, Buffer.concat([nonce], 16));
    assert.deepEqual(sealed.subarray(12, -16), ctr.update(plain));
    assert.deepEqual(box.unseal(sealed, "here"), plain);
    assert.equal(box.unseal(sealed, "there"), undefined);
    assert.equal(box.unseal(sealed.subarray(1), "here"), undefined);
    sealed[at % sealed.length] ^= 1;
    assert.equal(box.unseal(sealed, "here"), undefined);
  });
  fc.assert(property, { seed: 1 });
});
