import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { readCsv } from "../../src/store/import/csv.ts";
import { tempFolder } from "../support/cli.ts";

const [IMSI, K, OPC] = ["001010000000001", "ab".repeat(16), "cd".repeat(16)];
const HEAD = "imsi,k,opc,amf,sqn\n";
const path = join(tempFolder(), "keys.csv");

async function read(text) {
  writeFileSync(path, text);
  const all = [];
  for await (const one of readCsv(path)) all.push(one);
  return all;
}

test("takes a BOM, mixed line ends, quotes, any column order and case, and extra columns", async () => {
  const rows = await read(
    `\ufeffOPc,note, IMSI ,K,sqn,amf\r\n\r\n${OPC},"a, b","${IMSI}",${K.toUpperCase()},0x20,9001\n,,,,,\n${OPC},,001012,${K},,`,
  );
  const key = { algorithm: "milenage", k: Buffer.from(K, "hex"), opc: Buffer.from(OPC, "hex") };
  assert.deepEqual(rows, [
    { imsi: IMSI, key, amf: 0x9001, sqn: 32 },
    { imsi: "001012", key, amf: 0x8000, sqn: 0 },
  ]);
});

test("an error names the line and the cause, and never a key", async () => {
  const good = `${IMSI},${K},${OPC},,\n`;
  const cases = [
    ["", /holds no subscribers/],
    [HEAD, /holds no subscribers/],
    [good, /line 1: the header must/],
    ["imsi,k,opc,k\n", /line 1: the header names k twice/],
    [`${HEAD}${good}\n${good}`, /line 4: IMSI \d+ is already on line 2/],
    [`${HEAD}${K},${IMSI},${OPC},,`, /line 2: imsi must be/],
    [`${HEAD}1.01E+12,${K},${OPC},,`, /line 2: .*spreadsheet/],
    [`${HEAD}${IMSI},${K}0,${OPC},,`, /line 2: k must be 32 hex digits, and has 33/],
    [`${HEAD}${IMSI},${K},${OPC.slice(1)}g,,`, /line 2: opc has a character/],
    [`${HEAD}${IMSI},${K},${OPC},,${2 ** 48}`, /line 2: sqn must be/],
    [`${HEAD}${IMSI},${K},${OPC},,000000001234`, /line 2: sqn could be hex or decimal/],
    [`${HEAD}${IMSI},${K}`, /line 2: 2 fields, where the header has 5/],
    [`${HEAD}${IMSI},${K}",${OPC},,`, /line 2: not valid CSV/],
    [`${HEAD}${K.repeat(5000)}`, /line 2: longer than/],
  ];
  for (const [text, expected] of cases) {
    await assert.rejects(read(text), (error) => {
      assert.match(error.message, expected);
      assert.doesNotMatch(error.message, /abababab|cdcdcdcd/);
      return error.code === "invalid-input";
    });
  }
});
