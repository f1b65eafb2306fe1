import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { Usim } from "../../src/crypto/usim.ts";
import { startEdge } from "../../src/edge/server.ts";
import { startServing } from "../../src/serving/server.ts";
import { transfer } from "../../src/store/maintenance.ts";
import { LOOPBACK } from "../support/home.ts";
import { freePort } from "../support/postgres.ts";
import { connectMme, result } from "../support/s6a.ts";
import { assertAttach, assertCarriesOn } from "./checks.ts";
import { imsiOf, keyOf, releasedFiles } from "./fixtures.ts";

const databases = {
  "an SQLite database": (_, file) => file("home.db"),
  async "a backup"(_, file) {
    const before = readFileSync(file("backup.db"));
    await transfer({ from: file("backup.db"), to: file("restored.db"), keyFile: file("home.db.key") }, "restore");
    assert.ok(before.equals(readFileSync(file("backup.db"))), "the backup is left as it was");
    return file("restored.db");
  },
};

for (const [name, prepare] of Object.entries(databases)) {
  test(`${name} of 2149002 opens whole, and its devices and registrations carry on`, async (t) => {
    const file = releasedFiles(t);
    await assertCarriesOn(t, file, await prepare(t, file), name === "a backup");
  });
}

test("the grants in a serving state file of 2149002 admit devices without home", async (t) => {
  const file = releasedFiles(t);
  const home = `127.0.0.1:${await freePort()}`;
  const serving = await startServing({ home, listen: "127.0.0.1:0", state: file("serving.db") });
  t.after(() => serving.close());
  for (const protocol of ["tree-aka", "se-aka", "rb-aka", "lease-aka"]) await assertAttach(file, protocol, serving);
});

test("the stock in an edge state file of 2149002 is served without home, and no vector twice", async (t) => {
  const file = releasedFiles(t);
  const home = { host: "127.0.0.1", port: await freePort() };
  const edge = await startEdge({ home, address: LOOPBACK, state: file("edge.db") });
  t.after(() => edge.close());
  const mme = await connectMme(t, edge.address, "behind.test");
  for (const member of [1, 2, 3, 4]) {
    const imsi = imsiOf(8, member);
    const usim = new Usim(keyOf(imsi), []);
    let served = 0;
    for (let answer = await mme.air(imsi); result(answer) === 2001; answer = await mme.air(imsi)) {
      const [{ rand, autn, xres }] = answer.authenticationInfo.eutranVector;
      assert.deepEqual(usim.authenticate(rand, autn).res, xres);
      served++;
    }
    // The first two members had each used one of their four.
    assert.equal(served, member <= 2 ? 3 : 4, imsi);
    const { apnConfiguration } = (await mme.ulr(imsi)).subscriptionData.apnConfigurationProfile;
    assert.deepEqual(
      apnConfiguration.map((apn) => apn.serviceSelection),
      ["meters", "ota"],
    );
  }
});
