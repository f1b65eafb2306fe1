import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { deriveOpc } from "../../src/crypto/milenage.ts";
import { deriveTopc } from "../../src/crypto/tuak.ts";
import { KeyFile } from "../../src/key-files/key-file.ts";
import { openStore } from "../../src/store/open.ts";
import { tempFolder } from "../support/cli.ts";
import { zip } from "../support/zip.ts";
import { fleet, imsiOf, spend } from "./suite.ts";

const [IMSI, K, OP] = ["001010000000001", "a1b2".repeat(8), "c3d4".repeat(8)];
const hex = (text) => Buffer.from(text, "hex");
const OPC = deriveOpc(hex(K), hex(OP)).toString("hex");
const expected = (more) => [
  { imsi: IMSI, key: { algorithm: "milenage", k: hex(K), opc: hex(OPC) }, amf: 0x8000, sqn: 0, ...more },
];
const path = join(tempFolder(), "keys");

async function read(content, options) {
  writeFileSync(path, content);
  const all = [];
  for await (const one of new KeyFile(path, options).read()) all.push(one);
  return all;
}

const workbook = (imsiCell) =>
  zip({
    "xl/worksheets/sheet1.xml": "<worksheet><row><c t='inlineStr'><is><t>Notes</t></is></c></row></worksheet>",
    "xl/worksheets/sheet2.xml": `<worksheet><row r="2"><c r="A2" t="s"><v>0</v></c><c r="C2" t="s"><v>1</v></c><c r="D2" t="s"><v>2</v></c></row><row r="3">${imsiCell}<c r="C3" t="s"><v>3</v></c><c r="D3" t="inlineStr"><is><t>${OPC}</t></is></c></row></worksheet>`,
    "xl/sharedStrings.xml": `<sst>${["IMSI", "Ki", "OPc", K].map((text) => `<si><r><t>${text}</t></r></si>`).join("")}</sst>`,
  });

const FORMATS = {
  srsRAN: [
    `# a comment, "quoted\nue1,mil,${IMSI},${K},op,${OP},9001,000000001234,9,dynamic\n#ue2,mil,${IMSI},${OP}\n`,
    { amf: 0x9001, sqn: 0x1234, details: { unnamedApn: true, profile: { apns: [{ name: "internet", qci: 9 }] } } },
  ],
  pySim: [`Lab,8999970000000004219,001,01,${IMSI},e1ff,${K},${OPC}\r\n`],
  "a vendor's output": [
    `*HEADER\nQuantity : 1\nTransport Key : none\nIMSI: ${IMSI}\n****\nvar_out:ICCID/IMSI/Access Control/KI/OPC\n89999F ${IMSI} 0002 ${K} ${OPC}\n`,
  ],
  "a listing with spaces": [`IMSI     KIC1     Ki     OPC\n${IMSI} ${OP} ${K} ${OPC}\n`],
  Open5GS: [
    JSON.stringify({ imsi: IMSI, security: { k: K, op: OP, opc: null, sqn: { $numberLong: "97" } }, note: '}"{' }),
    { sqn: 97 },
  ],
  free5GC: [
    JSON.stringify([
      { ueId: `imsi-${IMSI}`, encPermanentKey: K, encOpcKey: OPC, sequenceNumber: { sqn: "000000000023" } },
    ]),
    { sqn: 35 },
  ],
  PyHSS: [JSON.stringify({ items: [{ auc_id: 1, imsi: IMSI, ki: K, opc: OPC, sqn: null, algo: "3" }] })],
  xlsx: [workbook(`<c r="A3" t="str"><v>${IMSI}</v></c>`)],
  "xlsx with a number for IMSI": [workbook('<c r="A3"><v>9.997E+14</v></c>'), { imsi: "999700000000000" }],
};
for (const [name, [content, more]] of Object.entries(FORMATS)) {
  test(`reads ${name}`, async () => assert.deepEqual(await read(content), expected(more)));
}

test("a table gives the same subscriber however it was saved", async () => {
  const hexes = [
    (h) => h,
    (h) => `0x${h.toUpperCase()}`,
    (h) => h.replace(/.{8}(?=.)/g, "$& "),
    (h) => h.replace(/..(?=.)/g, "$&:"),
  ];
  const encodings = [
    (s) => s,
    (s) => `\ufeff${s}`,
    (s) => Buffer.from(s, "latin1"),
    (s) => Buffer.from(`\ufeff${s}`, "utf16le"),
    (s) => Buffer.from(s, "utf16le").swap16(),
  ];
  const saved = fc.record({
    separator: fc.constantFrom(",", ";", "\t", "|", ", "),
    end: fc.constantFrom("\n", "\r\n", "\r"),
    order: fc.shuffledSubarray([0, 1, 2, 3], { minLength: 4 }),
    title: fc.constantFrom([], ["Cartes SIM, lot 7; été", ""], ["sep=;"]),
    names: fc.constantFrom(
      ["imsi", "k", "opc", "x"],
      ["IMSI", "Ki (hex)", "OP_c", "Détail"],
      ["SUPI", "Key", "OPC", "KIC1"],
    ),
    imsi: fc.constantFrom(IMSI, `'${IMSI}`, ` ${IMSI}\u00a0`),
    spell: fc.constantFrom(...hexes),
    quote: fc.constantFrom("", '"'),
    encode: fc.constantFrom(...encodings),
  });
  const property = fc.asyncProperty(
    saved,
    async ({ separator, end, order, title, names, imsi, spell, quote, encode }) => {
      const row = (cells) => order.map((at) => quote + cells[at] + quote).join(separator);
      const lines = [
        ...title,
        row(names),
        row(["", "", "", ""]),
        row([imsi, spell(K), spell(OPC), OP]),
        "",
        "Total: 1",
      ];
      assert.deepEqual(await read(encode(lines.join(end))), expected());
    },
  );
  await fc.assert(property, { seed: 4, numRuns: 300 });
});

test("options say what a file cannot", async () => {
  assert.deepEqual(await read(`imsi,ki\n${IMSI},${K}`, { op: OP }), expected());
  assert.deepEqual(await read(`x;${IMSI};${K};${OPC}`, { columns: ["", "imsi", "k", "opc"] }), expected());
  assert.deepEqual(
    await read(`imsi,k,opc,sqn\n${IMSI},${K},${OP},0000000000a0`, { opcIsOp: true, sqnBase: "hex" }),
    expected({ sqn: 160 }),
  );
  const [{ key }] = await read(`imsi,k,top\n${IMSI},${K}${K},${OP}${OP}`);
  assert.deepEqual([key.algorithm, key.opc], ["tuak", deriveTopc(hex(K + K), hex(OP + OP))]);
});

test("an OP that is labelled OPc draws a warning", async () => {
  writeFileSync(path, `imsi,k,opc\n${imsiOf(1)},${K},${OP}\n${imsiOf(2)},${OPC},${OP}`);
  const file = new KeyFile(path);
  for await (const _ of file.read());
  assert.match(file.warnings[0], /line 3 .* --opc-is-op/);
});

test("an error names the line and the cause, and never a key", async () => {
  const [head, good] = ["imsi,k,opc,amf,sqn\n", `${IMSI},${K},${OPC},,\n`];
  const cases = [
    ["", /holds no subscribers/],
    [head, /holds no subscribers/],
    [good, /line 1: no header says/],
    [`${good}${head}`, /line 1: a subscriber comes before the header/],
    [`${head}#REF!,${K},${OPC},,`, /line 2: the IMSI has something other/],
    ["imsi,k,opc,k\n", /two columns for k/],
    [`${head}${good}\n${IMSI},${OP},${OPC},,`, /line 4: IMSI \d+ is also on line 2, with a different key/],
    [`${head}${K},${IMSI},${OPC},,`, /line 2: the IMSI has something other/],
    [`${head}1.01E+12,${K},${OPC},,`, /line 2: .*spreadsheet rounded/],
    [`${head}${Number(IMSI)},${K},${OPC},,`, /line 2: .*leading zeros/],
    [workbook('<c r="A3"><v>1010000000001</v></c>'), /line 3: .*leading zeros/],
    [`${head}${IMSI},${K.slice(2)},${OPC},,`, /line 2: K must be 32 hex digits, and has 30/],
    [`${head}${IMSI},${K},${OPC.slice(1)}g,,`, /line 2: OPc has a character/],
    [`${head}${IMSI},${K},${OPC},,${2 ** 48}`, /line 2: SQN must be/],
    [`${head}${IMSI},${K},${OPC},,000000001234`, /line 2: SQN may be hex or decimal/],
    [`${head}${IMSI},${K}`, /line 2: there is neither OP nor OPc/],
    [`${head}${IMSI},${K},${OPC},,,x`, /line 2: the row has 6 fields/],
    [`imsi,k,op,opc\n${IMSI},${K},${OPC},${OP}`, /line 2: .*swapped/],
    [`imsi,k,op/opc\n${IMSI},${K},${OP}`, /line 2: nothing says whether/],
    [`${head}${IMSI},"${K},${OPC},,`, /line 2: a quote/],
    [`${head}${K.repeat(5000)}`, /line 2: longer than/],
    [`ue,xor,${IMSI},${K},opc,${OPC},9001,0,9,dynamic`, /line 1: the algorithm is XOR/],
    [`imsi,eki,opc\n${good}`, /line 2: .*transport key/],
    [`Transport Key : 001\nvar_out: IMSI/KI/OPC\n${IMSI} ${K} ${OPC}`, /line 1: .*transport key/],
    [`Quantity: 2\nvar_out: IMSI/KI/OPC\n${IMSI} ${K} ${OPC}`, /promises 2 cards/],
    [`[{"imsi": "${IMSI}", "k": "${K}", "opc": "${OPC}"},`, /cut short/],
    [`\n{"imsi": "${IMSI}", "k": ${K}}`, /line 2: .*not valid JSON/],
    [`[{"auc_id": 1, "imsi": "${IMSI}"}]`, /enable_insecure_auc/],
    [`INSERT INTO auc_3g VALUES(1,5,'${K}');`, /SQL dump of osmo-hlr/],
    [gzipSync(good), /compressed file/],
    [zip({ "keys.csv": good }), /zip archive/],
    [workbook("").subarray(0, 200), /workbook is damaged/],
  ];
  for (const [content, cause] of cases) {
    await assert.rejects(read(content), (error) => {
      assert.match(error.message, cause);
      assert.doesNotMatch(error.message, /[\da-f]{16}/i);
      return error.code === "invalid-input";
    });
  }
});

test("bad rows can be left out, and an IMSI with two keys gets neither", async (t) => {
  const store = await openStore({ db: ":memory:" });
  t.after(() => store.close());
  writeFileSync(
    path,
    `imsi,k,opc\n${imsiOf(1)},${K},${OPC}\n${imsiOf(2)},${K},${OPC}\n${imsiOf(3)},1,2\n${imsiOf(1)},${OP},${OPC}`,
  );
  const file = new KeyFile(path, { skipBad: true });
  assert.deepEqual(await store.putSubscribers(file.read(), { except: file.disputed }), { added: 1, updated: 0 });
  assert.deepEqual([file.subscribers, file.skipped, await store.subscriber(imsiOf(1))], [1, 2, undefined]);
});

test("a large import lets SQNs be spent meanwhile, and is completed after a crash", async (t) => {
  const db = join(tempFolder(), "home.db");
  const open = () => openStore({ db, create: true, masterKey: Buffer.alloc(32) });
  const [importer, home] = [await open(), await open()];
  t.after(() => home.close());
  const spent = [];
  function onStored(rows) {
    spent.push(spend(home, imsiOf(0), 1));
    if (rows > 4000) void importer.close();
  }
  await assert.rejects(
    importer.putSubscribers(fleet(9000), { onStored }),
    /is completed by a running home or when the database is next opened/,
  );
  assert.deepEqual(
    (await Promise.all(spent)).map(({ seq }) => seq),
    [1, 2],
  );
  const next = await open();
  t.after(() => next.close());
  assert.ok(await next.subscriber(imsiOf(8999)));
});
