import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { akaFunctions } from "../../src/crypto/algorithm.ts";
import { importKeyFile } from "../../src/key-files/import.ts";
import { KeyFile } from "../../src/key-files/key-file.ts";
import { Connection } from "../../src/store/sql/sqlite-file.ts";
import { tempFolder } from "../support/cli.ts";
import { openHome, sqnIn } from "../support/home.ts";
import { connectMme, result } from "../support/s6a.ts";
import { zip } from "../support/zip.ts";
import { emptyStore, input, K, load, ONE, OPC, TWO, tableOf } from "./files.ts";

const key = { algorithm: "milenage", k: Buffer.from(K, "hex"), opc: Buffer.from(OPC, "hex") };
const PLAIN = { amf: 0x8000, apn: "internet", qci: 9, arp: 8, ambr: [1e8, 1e8], address: undefined, msisdn: undefined };
const WHOLE = { apn: "meters", qci: 7, arp: 3, ambr: [64_000, 256_000], address: "10.45.0.7", msisdn: "15550101" };
const COLUMNS = "name,imsi,k,op_type,op/opc,amf,sqn,qci".split(",");
const TABLE = tableOf(
  "Status,MSISDN,APN,Static IP,QCI,ARP,AMBR UL,AMBR DL",
  "active,+1 555 0101,meters,10.45.0.7,7,3,64 kbps,256000",
  "Suspended,,,,,,,",
);

/** What an MME learns of the first subscriber. */
async function served(mme, sqn) {
  const [vector] = (await mme.air(ONE)).authenticationInfo.eutranVector;
  assert.deepEqual(vector.xres, akaFunctions(key).f2345(vector.rand).res);
  assert.equal(sqnIn(key, vector) >> 5, (sqn >> 5) + 1);
  const { ambr, msisdn, apnConfigurationProfile } = (await mme.ulr(ONE)).subscriptionData;
  const [{ serviceSelection, epsSubscribedQosProfile: qos, servedPartyIpAddress }] =
    apnConfigurationProfile.apnConfiguration;
  return {
    amf: vector.autn.readUInt16BE(6),
    apn: serviceSelection,
    qci: qos.qosClassIdentifier,
    arp: qos.allocationRetentionPriority.priorityLevel,
    ambr: [ambr.maxRequestedBandwidthUl, ambr.maxRequestedBandwidthDl],
    address: servedPartyIpAddress?.[0],
    msisdn: msisdn?.toString("hex").replace(/(.)(.)/g, "$2$1"),
  };
}

const CASES = {
  "open5gs-barred.json": { sqn: 641, barred: true, ...WHOLE },
  "srsran-static-ip.csv": { sqn: 288, qci: 7, address: "172.16.0.9", unused: ["Name"] },
  "magma-export.csv": { barred: true, apn: "meters", unused: ["Name", "Forbidden Network Types", "Data Plan"] },
  "srsran-old-8-columns.csv": { sqn: 288, amf: 0x9001, qci: 7, unused: ["Name"] },
  "columns-after-comment.csv": { sqn: 416, amf: 0x9001, qci: 7, unused: ["name"], options: { columns: COLUMNS } },
  "magma-api.json": { apn: "meters" },
  "amarisoft-ue_db.cfg": { sqn: 32, amf: 0x9001 },
  "ueransim-ue.yaml": { unused: ["mcc", "mnc"] },
  "json-after-comment.json": { sqn: 1234, amf: 0x9001, unused: ["name"] },
  "a table.csv": { text: TABLE, barred: true, ...WHOLE },
};

function* savedForms(name, text) {
  yield text;
  yield Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le");
  if (!name.endsWith(".csv")) return;
  yield `\ufeff${text.replaceAll(",", ";")}`;
  yield text.replaceAll(",", "\t");
  if (/imsi/i.test(text)) yield text.replace(/.+/g, (line) => line.split(",").reverse().join());
}

for (const [name, { text = input(name), sqn = 0, barred, unused = [], options, ...seen }] of Object.entries(CASES)) {
  test(`${name} reaches the MME whole, however it was saved`, async (t) => {
    for (const content of savedForms(name, text)) {
      const { store, address } = await openHome(t, []);
      const summary = await load(store, content, options);
      assert.deepEqual([summary.unused.sort(), summary.disabled], [unused.sort(), barred ? 1 : 0]);
      const mme = await connectMme(t, address, "mme.test", { drainMs: 10 });
      assert.deepEqual(await served(mme, sqn), { ...PLAIN, ...seen });
      if (barred) {
        assert.equal((await store.subscriber(TWO)).enabled, false);
        for (const answer of [await mme.air(TWO), await mme.ulr(TWO)]) assert.match(String(result(answer)), /^3gpp-5/);
      }
      await mme.client.close();
    }
  });
}

test("osmo-hlr's database gives keys, MSISDN and status", async (t) => {
  const [store, path] = [await emptyStore(t), join(tempFolder(), "hlr.db")];
  const db = new Connection(path);
  db.exec(`CREATE TABLE subscriber (id INTEGER PRIMARY KEY, imsi, msisdn, imei, nam_cs DEFAULT 1, nam_ps, ms_purged_ps DEFAULT 0);
    CREATE TABLE auc_3g (subscriber_id, algo_id_3g, k, op, opc, sqn, ind_bitlen DEFAULT 5);
    INSERT INTO subscriber (imsi, msisdn, nam_ps) VALUES ('${ONE}', '15550101', 1), ('${TWO}', NULL, 0);
    INSERT INTO auc_3g SELECT id, 5, '${K}', NULL, '${OPC}', 96, 5 FROM subscriber`);
  db.close();
  assert.deepEqual((await importKeyFile(new KeyFile(path), store)).unused, ["subscriber.ms_purged_ps"]);
  const profile = { msisdn: "15550101", networkAccessMode: "packet-and-circuit" };
  assert.deepEqual(await store.subscriber(ONE), { imsi: ONE, key, amf: 0x8000, sqn: 96, enabled: true, profile });
  assert.equal((await store.subscriber(TWO)).enabled, false);
});

test("UERANSIM and Amarisoft give their APNs, slices and addresses", async (t) => {
  const store = await emptyStore(t);
  const sessions = "sessions:\n  - type: 'IPv4'\n    apn: 'meters'\n    slice:\n      sst: 1\n      sd: 0x010203\n";
  await load(store, `${input("ueransim-ue.yaml")}${sessions}default-nssai:\n  - sst: 1\n    sd: 0x010203\n`);
  assert.deepEqual((await store.subscriber(ONE)).profile, {
    apns: [{ name: "meters", pdnType: "ipv4" }],
    slices: [{ sst: 1, sd: "010203", default: true, apns: ["meters"] }],
  });
  await assert.rejects(load(store, input("ueransim-ue.yaml").replace(/opType.*/, "")), /whether .* OP or OPc/);
  const pdns =
    'pdn_list: [{ access_point_name: "a" }, /* main */ { access_point_name: "b", default: true, ipv4_addr: "10.0.0.2", }],';
  await load(store, input("amarisoft-ue_db.cfg").replace("amf:", `${pdns} amf:`));
  // The stored slice names an APN that is gone.
  assert.deepEqual((await store.subscriber(ONE)).profile, {
    apns: [{ name: "b", address: "10.0.0.2" }, { name: "a" }],
  });
});

test("what Magma reports of sessions and policies is named, and stops nothing", async (t) => {
  const [one] = Object.values(JSON.parse(input("magma-api.json")));
  const more = { active_policies: ["p"], state: { lifecycle_state: "SESSION_ACTIVE" } };
  const page = JSON.stringify({ next_page_token: "", subscribers: { [one.id]: { ...one, ...more } } });
  assert.deepEqual((await load(await emptyStore(t), page)).unused, ["active_policies", "state.lifecycle_state"]);
});

test("a workbook past a limit is refused, and the limit is named", async (t) => {
  const store = await emptyStore(t);
  const cases = [
    ["<a>".repeat(100_000), /nested over 32 deep/],
    ['<row><c r="XFD1"><v>1</v></c></row>'.repeat(1000), /beyond column 256/],
    ['<row><c r="IV1"><v>1</v></c></row>'.repeat(3000), /may span 500000 cells/],
    ['<row r="1048577"/>', /over 1048576 rows/],
    ["<row/>".repeat(2_000_000), /over 100 times its size/],
  ];
  for (const [xml, cause] of cases) {
    await assert.rejects(load(store, zip({ "xl/worksheets/sheet1.xml": `<worksheet>${xml}</worksheet>` })), cause);
  }
});
