import assert from "node:assert/strict";
import { test } from "node:test";
import { conceal, SuciKey } from "../../src/crypto/suci.ts";
import { decodeTbcd, encodeTbcd } from "../../src/wire/identity.ts";
import { fixtureJson } from "../support/fixtures.ts";
import { LOOPBACK, openHome } from "../support/home.ts";
import { challenge, sbiClient } from "../support/sbi.ts";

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

test("home opens the SUCIs of annex C.4 and of free5GC, under keys that it was given", async (t) => {
  const key = { algorithm: "milenage", k: Buffer.alloc(16, 1), opc: Buffer.alloc(16, 2) };
  const cases = [
    ...strings.filter(({ profile }) => profile === "A" || profile === "B"),
    ...profiles.map(({ profile, protectionScheme, schemeOutput, msin }) => ({
      ...{ profile, supi: `imsi-274012${msin}` },
      suci: `suci-0-274-012-0-${protectionScheme}-${protectionScheme}-${schemeOutput}`,
    })),
  ];
  for (const { profile, suci, supi } of cases) {
    const { store, server } = await openHome(t, [{ imsi: supi.slice(5), key, amf: 0x8000, sqn: 0 }], { sbi: LOOPBACK });
    const secret = hex(profiles.find((each) => each.profile === profile).homePrivateKey);
    await store.addHomeKey({ id: Number(suci.split("-")[6]), profile, secret });
    const run = await challenge(sbiClient(t, server.sbi.address), suci, key);
    assert.equal((await run.confirm()).body.supi, supi);
  }
});
