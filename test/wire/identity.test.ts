import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { decodePlmn, decodeTbcd, encodePlmn, encodeTbcd, isImsi, realmOf } from "../../src/wire/identity.ts";

test("PLMNs with two-digit and three-digit MNCs", () => {
  for (const [plmn, hex] of Object.entries({ "00101": "00f110", 310410: "130014" })) {
    assert.equal(encodePlmn(plmn).toString("hex"), hex);
    assert.equal(decodePlmn(Buffer.from(hex, "hex")), plmn);
  }
  assert.equal(realmOf("26202"), "epc.mnc002.mcc262.3gppnetwork.org");
  assert.throws(() => encodePlmn("0010"), { code: "invalid-argument" });
  for (const hex of ["00f1", "0af110", "00f1f0", "f0f110"]) {
    assert.throws(() => decodePlmn(Buffer.from(hex, "hex")), { code: "malformed" });
  }
});

test("TBCD survives a round trip", () => {
  const property = fc.property(fc.stringMatching(/^\d{0,20}$/), (text) => decodeTbcd(encodeTbcd(text)) === text);
  fc.assert(property, { seed: 1 });
});

test("an IMSI is 6 to 15 digits", () => {
  assert.ok(["001011", "001010000000001"].every(isImsi));
  assert.ok(!["00101", "0010100000000001", "00101x", "001011\n"].some(isImsi));
});
