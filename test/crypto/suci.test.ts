import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { conceal, SuciKey } from "../../src/crypto/suci.ts";

const bytes = (minLength, maxLength = minLength) => fc.uint8Array({ minLength, maxLength }).map((b) => Buffer.from(b));
const secret = (fill) => Buffer.alloc(32, fill);
const MSIN = Buffer.from("2143658709", "hex");

for (const [profile, shareBytes] of [
  ["A", 32],
  ["B", 33],
]) {
  const home = new SuciKey(profile, secret(1));
  const output = conceal(profile, home.publicKey, MSIN, secret(2));

  test(`profile ${profile}: home reveals what was concealed for it`, () => {
    fc.assert(
      fc.property(bytes(32), bytes(32), bytes(0, 40), (homeSecret, ephemeral, plaintext) => {
        const key = new SuciKey(profile, homeSecret);
        const concealed = conceal(profile, key.publicKey, plaintext, ephemeral);
        assert.equal(concealed.length, shareBytes + plaintext.length + 8);
        assert.deepEqual(key.reveal(concealed), plaintext);
      }),
      { seed: 1, numRuns: 30 },
    );
  });

  test(`profile ${profile}: any 32 bytes make a key`, () => {
    for (const fill of [0, 0xff]) {
      const key = new SuciKey(profile, secret(fill));
      assert.deepEqual(key.reveal(conceal(profile, key.publicKey, MSIN, secret(fill))), MSIN);
    }
  });

  test(`profile ${profile}: each ephemeral key gives another ciphertext`, () => {
    const other = conceal(profile, home.publicKey, MSIN, secret(3));
    assert.notDeepEqual(other.subarray(shareBytes, -8), output.subarray(shareBytes, -8));
  });

  test(`profile ${profile}: a changed, cut or foreign output reveals nothing`, () => {
    for (let at = 0; at < output.length; at++) {
      const changed = Buffer.from(output);
      changed[at] ^= 0x80;
      assert.equal(home.reveal(changed), undefined);
      assert.equal(home.reveal(output.subarray(0, at)), undefined);
    }
    assert.equal(home.reveal(Buffer.alloc(output.length)), undefined);
    assert.equal(new SuciKey(profile, secret(4)).reveal(output), undefined);
  });

  test(`profile ${profile}: an unusable key is refused`, () => {
    assert.throws(() => conceal(profile, Buffer.alloc(shareBytes), MSIN, secret(2)), { code: "invalid-input" });
    assert.throws(() => new SuciKey(profile, Buffer.alloc(31)), { code: "invalid-argument" });
  });
}
