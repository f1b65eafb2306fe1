import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { deriveNasKeys } from "../../src/crypto/kdf.ts";
import { Eia2, eea2 } from "../../src/crypto/nas-cipher.ts";
import { EsmDataTransport } from "../../src/wire/nas/esm.ts";
import { headerType, isProtected, NasSecurity, peek, SecurityHeader } from "../../src/wire/nas/security.ts";

const kasme = Buffer.alloc(32, 7);
const plain = EsmDataTransport.encode({ data: Buffer.from("reading") });
const ends = () => [new NasSecurity(kasme, "device"), new NasSecurity(kasme, "serving")];

test("every header type passes both ways, and only the ciphered ones hide the message", () => {
  const [device, serving] = ends();
  assert.equal(isProtected(plain), false);
  for (const [name, type] of Object.entries(SecurityHeader)) {
    const pdu = device.protect(plain, type);
    assert.equal(headerType(pdu), type);
    assert.equal(peek(pdu).equals(plain), name.startsWith("integrity"));
    assert.deepEqual(serving.unprotect(pdu), plain);
    assert.deepEqual(device.unprotect(serving.protect(plain, type)), plain);
  }
});

test("a changed, cut, reflected or plain PDU is refused and uses up no COUNT", () => {
  const [device, serving] = ends();
  const pdu = device.protect(plain, SecurityHeader.ciphered);
  for (let i = 0; i < pdu.length; i++) {
    const changed = Buffer.from(pdu);
    changed[i] ^= 1;
    assert.equal(serving.unprotect(changed), undefined);
    assert.equal(serving.unprotect(pdu.subarray(0, i)), undefined);
  }
  assert.equal(device.unprotect(pdu), undefined);
  assert.equal(serving.unprotect(plain), undefined);
  assert.deepEqual(serving.unprotect(pdu), plain);
});

test("under loss, reordering and replay, each COUNT within the window is accepted once", () => {
  const [device] = ends();
  const pdus = Array.from({ length: 1500 }, () => device.protect(plain, SecurityHeader.ciphered));
  const step = fc.oneof(fc.integer({ min: -40, max: 3 }), fc.constantFrom(-32, -31, 0, 31, 32, 224));
  const property = fc.property(fc.array(step, { minLength: 60, maxLength: 80 }), (steps) => {
    const [, serving] = ends();
    const seen = new Set();
    let highest = 0;
    for (const offset of steps) {
      const count = Math.min(Math.max(highest + offset, 0), pdus.length - 1);
      const fresh = !seen.has(count) && count > highest - 32;
      assert.deepEqual(serving.unprotect(pdus[count]), fresh ? plain : undefined);
      if (fresh) seen.add(count);
      highest = Math.max(highest, count);
    }
  });
  fc.assert(property, { seed: 1 });
});

test("the 24-bit COUNT is accepted to its end and not past it", () => {
  const [, serving] = ends();
  const { kNasInt } = deriveNasKeys(kasme);
  const at = (count) => {
    const body = Buffer.concat([Buffer.of(count & 0xff), plain]);
    return Buffer.concat([Buffer.of(0x17), new Eia2(kNasInt).mac(count, 0, 0, body), body]);
  };
  for (let count = 0; count < 2 ** 24; count += 224) serving.unprotect(at(count));
  assert.deepEqual(serving.unprotect(at(2 ** 24 - 1)), plain);
  assert.equal(serving.unprotect(at(2 ** 24)), undefined);
  assert.equal(serving.unprotect(at(0)), undefined);
});

test("the first messages, whose key streams are made ahead, are ciphered as the rest", () => {
  const kasme = Buffer.alloc(32, 9);
  const { kNasEnc } = deriveNasKeys(kasme);
  for (const [direction, side] of ["device", "serving"].entries()) {
    for (const length of [2, 17, 64, 65]) {
      const security = new NasSecurity(kasme, side);
      const plain = Buffer.alloc(length, length);
      for (let count = 0; count < 6; count++) {
        assert.deepEqual(security.protect(plain, 2).subarray(6), eea2(kNasEnc, count, 0, direction, plain));
      }
    }
  }
});
