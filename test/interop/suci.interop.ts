import assert from "node:assert/strict";
import { test } from "node:test";
import { conceal, SuciKey } from "../../src/crypto/suci.ts";
import { decodeTbcd, encodeTbcd } from "../../src/wire/identity.ts";
import { fixtureJson } from "../support/fixtures.ts";

const { profiles, strings } = fixtureJson("vectors/suci.json");
const hex = (text) => Buffer.from(text, "hex");

for (const name of ["A", "B"]) {
  const vector = profiles.find(({ profile }) => profile === name);
  const home = new SuciKey(name, hex(vector.homePrivateKey));

  test(`SUCI profile ${name} gives the scheme output of TS 33.501 annex C.4`, () => {
    assert.deepEqual(home.publicKey, hex(vector.homePublicKey));
    assert.deepEqual(encodeTbcd(vector.msin), hex(vector.plaintext));
    for (const key of [vector.homePublicKey, vector.homePublicKeyUncompressed].filter(Boolean)) {
      const output = conceal(name, hex(key), hex(vector.plaintext), hex(vector.ephemeralPrivateKey));
      assert.deepEqual(output, hex(vector.schemeOutput));
    }
    assert.deepEqual(home.reveal(hex(vector.schemeOutput)), hex(vector.plaintext));
  });

  test(`SUCI profile ${name} reveals free5GC's identities`, () => {
    const cases = strings.filter(({ profile }) => profile === name);
    assert.ok(cases.length > 0);
    for (const { suci, supi } of cases) {
      const [, , mcc, mnc, , scheme, , output] = suci.split("-");
      assert.equal(Number(scheme), vector.protectionScheme);
      assert.equal(`imsi-${mcc}${mnc}${decodeTbcd(home.reveal(hex(output)))}`, supi);
    }
  });
}
