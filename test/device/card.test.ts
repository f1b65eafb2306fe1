import assert from "node:assert/strict";
import { test } from "node:test";
import { makeQuintet, openAuts, sqnOf } from "../../src/crypto/vector.ts";
import { softwareCard } from "../../src/device/card/software-card.ts";
import { openUsim } from "../../src/device/card/usim-card.ts";

const imsi = "001010000000007";
const key = { algorithm: "milenage", k: Buffer.alloc(16, 1), opc: Buffer.alloc(16, 2) };
const rand = Buffer.alloc(16, 3);
const quintet = (seq) => makeQuintet(key, rand, sqnOf(seq, 0), 0x8000);

test("a card gives its IMSI, accepts a challenge once, and refuses a forged one", async () => {
  const usim = await openUsim(softwareCard({ imsi, key, pin: "4711" }), { pin: "4711" });
  assert.equal(usim.imsi, imsi);
  const { autn, xres, ck, ik } = quintet(5);
  assert.deepEqual(await usim.authenticate(rand, autn), { result: "ok", res: xres, ck, ik });
  assert.equal(openAuts(key, rand, (await usim.authenticate(rand, autn)).auts), sqnOf(5, 0));
  assert.deepEqual(await usim.authenticate(rand, Buffer.alloc(16)), { result: "mac-failure" });
});
