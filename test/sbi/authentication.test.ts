import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { test } from "node:test";
import { conceal, SuciKey } from "../../src/crypto/suci.ts";
import { makeAuts } from "../../src/crypto/vector.ts";
import { encodeTbcd } from "../../src/wire/identity.ts";
import { LOOPBACK, openHome, sqnIn } from "../support/home.ts";
import { challenge, sbiClient } from "../support/sbi.ts";

const IMSI = "001010000000001";
const SUPI = `imsi-${IMSI}`;
const key = { algorithm: "milenage", k: Buffer.alloc(16, 1), opc: Buffer.alloc(16, 2) };

async function open(t, options) {
  const home = await openHome(t, [{ imsi: IMSI, key, amf: 0x8000, sqn: 0 }], { sbi: LOOPBACK, ...options });
  return { ...home, call: sbiClient(t, home.server.sbi.address) };
}

const problemOf = ({ status, body }) => `${status} ${body.cause}`;

test("a SUPI, a null SUCI and a concealed one authenticate, and each confirmation counts once", async (t) => {
  const { call, store } = await open(t);
  const [{ id, secret }] = await store.homeKeys();
  const output = conceal("A", new SuciKey("A", secret).publicKey, encodeTbcd("0000000001"), randomBytes(32));
  for (const identity of [
    SUPI,
    "suci-0-001-01-0-0-0-0000000001",
    `suci-0-001-01-0000-1-${id}-${output.toString("hex")}`,
  ]) {
    const run = await challenge(call, identity, key);
    const digest = createHash("sha256").update(run.rand).update(run.resStar, "hex").digest("hex");
    assert.equal(run.body["5gAuthData"].hxresStar, digest.slice(32));
    assert.match(run.headers.location, /^http:\/\/127\.0\.0\.1:\d+\/nausf-auth\//);
    const answers = await Promise.all([run.confirm(), run.confirm()]);
    assert.deepEqual(answers.find(({ status }) => status === 200).body, {
      authResult: "AUTHENTICATION_SUCCESS",
      supi: SUPI,
      kseaf: run.kseaf,
    });
    assert.deepEqual(answers.map(({ status }) => status).sort(), [200, 404]);
  }
});

test("a wrong RES* gets no key and no second try", async (t) => {
  const { call } = await open(t);
  for (const wrong of ["00".repeat(16), null]) {
    const run = await challenge(call, SUPI, key);
    assert.deepEqual((await run.confirm(wrong)).body, { authResult: "AUTHENTICATION_FAILURE" });
    assert.equal(problemOf(await run.confirm()), "404 CONTEXT_NOT_FOUND");
  }
});

test("a device that is put out or given a new key during its challenge gets no key", async (t) => {
  const { call, store } = await open(t);
  await (await challenge(call, SUPI, key)).confirm();
  const [first, second] = [await challenge(call, SUPI, key), await challenge(call, SUPI, key)];
  await store.putSubscribers([{ imsi: IMSI, key: { ...key, k: Buffer.alloc(16, 3) }, amf: 0x8000, sqn: 0 }]);
  assert.equal(problemOf(await first.confirm()), "403 AUTHENTICATION_REJECTED");
  await store.setEnabled(IMSI, false);
  assert.equal(problemOf(await second.confirm()), "404 USER_NOT_FOUND");
  for (const putOut of [() => store.setEnabled(IMSI, false), () => store.removeSubscriber(IMSI)]) {
    await store.setEnabled(IMSI, true);
    const fresh = { ...key, k: Buffer.alloc(16, 3) };
    await (await challenge(call, SUPI, fresh)).confirm();
    const run = await challenge(call, SUPI, fresh);
    await putOut();
    assert.equal(problemOf(await run.confirm()), "404 USER_NOT_FOUND");
  }
});

test("an AUTS moves the SQN on, and a false one does not", async (t) => {
  const { call } = await open(t);
  const { rand } = await challenge(call, SUPI, key);
  const resync = (auts) => ({ resynchronizationInfo: { rand: rand.toString("hex"), auts: auts.toString("hex") } });
  assert.equal(problemOf(await challenge(call, SUPI, key, resync(Buffer.alloc(14)))), "403 AUTHENTICATION_REJECTED");
  assert.ok(sqnIn(key, await challenge(call, SUPI, key, resync(makeAuts(key, rand, 64_000)))) > 64_000);
});

test("bad input gets a ProblemDetails that names the cause", async (t) => {
  const { call } = await open(t, {
    peers: [{ originHost: "amf.example", addresses: ["127.0.0.1"], servingNetworks: ["00101"] }],
  });
  const post = (body, headers) => call("POST", "/nausf-auth/v1/ue-authentications", body, headers);
  const cases = [
    [post("{"), "400 INVALID_MSG_FORMAT"],
    [post({}), "400 MANDATORY_IE_MISSING"],
    [post(`${"[".repeat(20_000)}${"]".repeat(20_000)}`), "400 INVALID_MSG_FORMAT"],
    [post(" ".repeat(1 << 20)), "413 PAYLOAD_TOO_LARGE"],
    [post({}, { "content-type": "text/plain" }), "415 UNSUPPORTED_MEDIA_TYPE"],
    [call("GET", "/nausf-auth/v1/ue-authentications"), "405 METHOD_NOT_ALLOWED"],
    [call("GET", "/"), "404 RESOURCE_URI_STRUCTURE_NOT_FOUND"],
    [challenge(call, "imsi-001019999999999", key), "404 USER_NOT_FOUND"],
    [challenge(call, "suci-0-001-01-0-1-255-00", key), "403 INVALID_SCHEME_OUTPUT"],
    [challenge(call, "suci-0-001-01-0-2-9-00", key), "403 INVALID_HN_PUBLIC_KEY_IDENTIFIER"],
    [challenge(call, "suci-0-001-01-0-7-1-00", key), "501 UNSUPPORTED_PROTECTION_SCHEME"],
    [
      challenge(call, SUPI, key, { servingNetworkName: "5G:mnc070.mcc999.3gppnetwork.org" }),
      "403 SERVING_NETWORK_NOT_AUTHORIZED",
    ],
  ];
  for (const [answer, expected] of cases) assert.equal(problemOf(await answer), expected);
  assert.equal((await challenge(call, SUPI, key)).status, 201);
});
