import assert from "node:assert/strict";
import { test } from "node:test";
import { KeyFile } from "../../src/key-files/key-file.ts";
import { fixtureJson, fixturePath } from "../support/fixtures.ts";

const REFUSED = {
  "open5gs-mongosh.txt": /Mongo shell/,
  "oai-hss-users.sql": /SQL dump of OpenAirInterface/,
  "oai-5g-authentication.sql": /SQL dump of OpenAirInterface/,
  "osmo-hlr.sql": /SQL dump of osmo-hlr/,
  "osmo-hlr.vty": /osmo-hlr VTY script/,
};

async function read(name) {
  const all = [];
  for await (const { imsi, key, amf, sqn } of new KeyFile(fixturePath(`samples/${name}`)).read()) {
    all.push({ imsi, k: key.k.toString("hex"), opc: key.opc.toString("hex"), amf: amf.toString(16), sqn });
  }
  return all;
}

for (const [name, { subscribers }] of Object.entries(fixtureJson("samples/expected.json"))) {
  test(`${name} is ${name in REFUSED ? "refused by name" : "imported"}`, async () => {
    if (name in REFUSED) await assert.rejects(read(name), REFUSED[name]);
    else
      assert.deepEqual(
        await read(name),
        subscribers.map((each) => ({ amf: "8000", sqn: 0, ...each })),
      );
  });
}
