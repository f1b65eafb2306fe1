import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { decodeGsmtap, encodeGsmtap } from "../../src/wire/gsmtap.ts";
import { bytes } from "../support/nas-samples.ts";

test("a frame survives a round trip", () => {
  const frame = fc.record({
    device: fc.integer({ min: 0, max: 2 ** 32 - 1 }),
    uplink: fc.boolean(),
    pdu: bytes(0, 50),
  });
  const property = fc.property(frame, (sent) => assert.deepEqual(decodeGsmtap(encodeGsmtap(sent)), { ...sent }));
  fc.assert(property, { seed: 1 });
});

test("a cut header, or another version, length or type, is malformed", () => {
  const good = encodeGsmtap({ device: 1, uplink: true, pdu: Buffer.of(7, 0x54) });
  const cut = Array.from({ length: 16 }, (_, length) => good.subarray(0, length));
  const changed = (at, value) => Buffer.from(good).fill(value, at, at + 1);
  for (const bad of [...cut, changed(0, 3), changed(1, 3), changed(1, 5), changed(2, 1)]) {
    assert.throws(() => decodeGsmtap(bad), { code: "malformed" });
  }
});
