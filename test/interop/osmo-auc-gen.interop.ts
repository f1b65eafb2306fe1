import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { test } from "node:test";
import fc from "fast-check";
import { sqnArrayAt, Usim } from "../../src/crypto/usim.ts";
import { makeQuintet } from "../../src/crypto/vector.ts";
import { bytes } from "../support/nas-samples.ts";

const key = fc.record({ algorithm: fc.constant("milenage"), k: bytes(16), opc: bytes(16) });
const sqn = fc.integer({ min: 64, max: 2 ** 48 - 100 });
const check = (...parts) => fc.assert(fc.property(...parts), { seed: 1, numRuns: 40 });

function osmo({ k, opc }, rand, ...rest) {
  const args = ["-3", "-a", "MILENAGE", "-k", k, "-o", opc, "-r", rand, ...rest];
  const text = args.map((arg) => (Buffer.isBuffer(arg) ? arg.toString("hex") : String(arg)));
  const output = execFileSync("osmo-auc-gen", text, { encoding: "utf8" });
  return Object.fromEntries(output.split("\n").map((line) => line.split(":\t")));
}

test("vectors agree with osmo-auc-gen", () => {
  check(key, bytes(16), sqn, bytes(2), (key, rand, sqn, amf) => {
    const { AUTN, RES, CK, IK } = osmo(key, rand, "-s", sqn, "-f", amf);
    const { autn, xres, ck, ik } = makeQuintet(key, rand, sqn, amf.readUInt16BE());
    assert.deepEqual(
      [autn, xres, ck, ik].map((value) => value.toString("hex")),
      [AUTN, RES, CK, IK],
    );
  });
});

test("osmo-auc-gen opens the USIM's AUTS, and the USIM accepts its next challenge", () => {
  check(key, bytes(16), sqn, (key, rand, sqnMs) => {
    const usim = new Usim(key, sqnArrayAt(sqnMs));
    const { auts } = usim.authenticate(rand, makeQuintet(key, rand, 32, 0x8000).autn);
    const next = osmo(key, rand, "-A", auts);
    assert.equal(Number(next["SQN.MS"]), sqnMs);
    assert.equal(usim.authenticate(rand, Buffer.from(next.AUTN, "hex")).res.toString("hex"), next.RES);
  });
});
