import assert from "node:assert/strict";
import { generateKeyPairSync, randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { conceal, SuciKey } from "../../src/crypto/suci.ts";
import { publicHomeKey } from "../../src/home/groups/home-key.ts";
import { readHomeKeyFile } from "../../src/key-files/home-key.ts";
import { backUp, rotateMasterKey, transfer } from "../../src/store/maintenance.ts";
import { withStore } from "../../src/store/open.ts";
import { encodeTbcd } from "../../src/wire/identity.ts";
import { muster, tempFolder } from "../support/cli.ts";
import { LOOPBACK, openHome } from "../support/home.ts";
import { challenge, sbiClient } from "../support/sbi.ts";

const folder = tempFolder();
const A = generateKeyPairSync("x25519");
const B = generateKeyPairSync("ec", { namedCurve: "prime256v1" });
const half = ({ privateKey }, name) => Buffer.from(privateKey.export({ format: "jwk" })[name], "base64url");
const pem = ({ privateKey }, type = "pkcs8", more = {}) => privateKey.export({ format: "pem", type, ...more });
function file(content, name = "key.pem") {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

test("a PEM file is read however it was saved, and a wrong one is refused by name", async () => {
  const parameters = "-----BEGIN EC PARAMETERS-----\nBggqhkjOPQMBBw==\n-----END EC PARAMETERS-----\n";
  for (const [pair, profile, text] of [
    [A, "A", pem(A)],
    [B, "B", pem(B)],
    [B, "B", parameters + pem(B, "sec1")],
  ]) {
    const windows = `\ufeff${text.replaceAll("\n", "\r\n")}`;
    for (const saved of [text, windows, Buffer.from(windows, "utf16le"), text.replaceAll("\n", "\n  ")])
      assert.deepEqual(await readHomeKeyFile(file(saved)), { profile, secret: half(pair, "d") });
  }
  for (const [text, message] of [
    [pem(A).slice(0, 60), /not a whole PEM/],
    [pem(A) + pem(B), /2 private keys/],
    [A.publicKey.export({ format: "pem", type: "spki" }), /no private key/],
    [pem(A, "pkcs8", { cipher: "aes-128-cbc", passphrase: "x" }), /encrypted/],
    [pem(generateKeyPairSync("ed25519")), /neither X25519/],
    [pem(A).replace(/\n.{8}/, "\n"), /damaged/],
    [" ".repeat(70_000), /too long/],
  ])
    await assert.rejects(readHomeKeyFile(file(text)), message);
  await assert.rejects(readHomeKeyFile(folder), /cannot be read/);
});

test("keys are imported, made, rotated and retired, and last through a backup and a new master key", async () => {
  const db = join(folder, "home.db");
  let said = "";
  async function keys(...args) {
    const { stdout, stderr } = await muster(["keys", ...args, "--db", db]);
    said += stdout + stderr;
    return stdout + stderr;
  }
  await withStore({ db, create: true }, publicHomeKey);
  const path = file(pem(A), "a.key");
  const [imported, wrong, made] = await Promise.all([
    keys("import", path, "--id", "1", "--scheme", "1"),
    keys("import", path, "--id", "2", "--scheme", "2"),
    keys("make", "--profile", "B", "--id", "7"),
  ]);
  assert.match(imported, new RegExp(`Key 1, profile A .* ${half(A, "x").toString("hex")}`));
  assert.match(wrong, /scheme 1, not 2/);
  assert.match(made, /Key 7, profile B .* 0[23]\w{64}$/m);
  await Promise.all([keys("rotate", "7"), keys("retire", "255")]);
  const listed = JSON.parse(await keys("list", "--json"));
  assert.deepEqual(listed.map(({ id, scheme, enrolment }) => `${id} ${scheme} ${enrolment}`).sort(), [
    "1 1 true",
    "2 2 false",
    "7 2 false",
  ]);

  const [backup, restored] = [join(folder, "backup"), join(folder, "restored.db")];
  const before = await withStore({ db }, (store) => store.homeKeys());
  await rotateMasterKey({ db });
  await backUp({ from: db, to: backup });
  await transfer({ from: backup, to: restored, keyFile: `${db}.key` }, "restore");
  assert.deepEqual(await withStore({ db: restored, keyFile: `${db}.key` }, (store) => store.homeKeys()), before);
  for (const { secret } of before) {
    for (const stored of [db, backup]) assert.ok(!readFileSync(stored).includes(secret));
    assert.ok(!said.includes(secret.toString("hex")));
  }
});

test("a running home takes up a new key and drops a retired one", async (t) => {
  const key = { algorithm: "milenage", k: Buffer.alloc(16, 1), opc: Buffer.alloc(16, 2) };
  const { server, store } = await openHome(t, [{ imsi: "001010000000001", key, amf: 0x8000, sqn: 0 }], {
    sbi: LOOPBACK,
  });
  const call = sbiClient(t, server.sbi.address);
  const secret = half(B, "d");
  const output = conceal("B", new SuciKey("B", secret).publicKey, encodeTbcd("0000000001"), randomBytes(32));
  const status = async () => (await challenge(call, `suci-0-001-01-0-2-1-${output.toString("hex")}`, key)).status;
  assert.equal(await status(), 403);
  await store.addHomeKey({ id: 1, profile: "B", secret });
  await sleep(1100);
  assert.equal(await status(), 201);
  await store.retireHomeKey(1);
  await sleep(1100);
  assert.equal(await status(), 403);
});
