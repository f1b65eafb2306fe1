import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { listenHome } from "../../src/home/server.ts";
import { transfer } from "../../src/store/maintenance.ts";
import { openStore } from "../../src/store/open.ts";
import { PcapWriter } from "../../src/wire/pcap.ts";
import { imsiOf, subscriber } from "../store/suite.ts";
import { tempFolder } from "../support/cli.ts";
import { fill, MASTER_KEY } from "../support/crashes.ts";
import { connectNode, delivered } from "../support/deliveries.ts";
import { LOOPBACK } from "../support/home.ts";
import { eventually } from "../support/s6a.ts";

test("tshark reads home's Reset, IDR, DSR and CLR as they are meant", async (t) => {
  const folder = tempFolder();
  const [from, db, pcap] = ["backup.db", "home.db", "run.pcap"].map((name) => join(folder, name));
  await fill(from);
  await transfer({ from, to: db, masterKey: MASTER_KEY }, "restore");
  const store = await openStore({ db, masterKey: MASTER_KEY });
  const server = await listenHome({ store, address: LOOPBACK });
  t.after(() => server.close().then(() => store.close()));
  const mme = await connectNode(t, server.address, "mme.test");
  await eventually(() => mme.received.length === 1);
  const apns = ["x", "y", "z"].map((name) => ({ name }));
  const sleepy = { periodicTauSeconds: 3600, activeTimeSeconds: 20, edrx: { lte: 5.12 } };
  await store.setProfile(imsiOf(0), { apns: [...apns, { name: "w" }], msisdn: "1555", ...sleepy });
  await mme.ulr(imsiOf(0), { supportedFeatures: [{ vendorId: 10415, featureListId: 2, featureList: 1 << 21 }] });
  await store.setProfile(imsiOf(0), {
    apns: [
      { name: "meters", address: "10.45.0.7", ipv6Address: "2001:db8::7" },
      { name: "nidd", pdnType: "non-ip" },
    ],
    ...{ edrx: { "nb-iot": 163.84 }, radioTypes: ["lte", "nb-iot"], chargingCharacteristics: "0800" },
  });
  await delivered(store);
  await store.putSubscribers([subscriber(0, { key: subscriber(99).key })]);
  await delivered(store);

  const chunks = [];
  const writer = new PcapWriter((chunk) => chunks.push(Buffer.from(chunk)));
  for (const [at, { bytes }] of mme.received.entries()) writer.diameter(at, false, bytes);
  writeFileSync(pcap, Buffer.concat(chunks));
  const read = (filter) =>
    execFileSync("tshark", ["-r", pcap, "-Y", filter, "-O", "diameter"], { encoding: "utf8", stdio: "pipe" });
  assert.equal(read("_ws.malformed or _ws.expert.severity >= warning"), "");
  const expected = {
    322: [/3GPP-Reset/, /Origin-State-Id: \d{10}/, /Destination-Host: mme.test/],
    319: [
      /3GPP-Insert-Subscriber-Data/,
      /Service-Selection: meters/,
      /Address: 10.45.0.7.*Address: 2001:db8::7/s,
      /Non-IP-PDN-Type-Indicator: TRUE/i,
      /Additional-Context-I\w+: 2/,
      /NB-IoT.*eDRX-Cycle-Length-Value: 09/is,
      /LTE-M Not Allowed: Set/i,
      /NB-IoT Not Allowed: Not set/i,
      /3GPP-Charging-Characteristics: 0800/,
    ],
    320: [
      /3GPP-Delete-Subscriber-Data/,
      /Context-Identifier: 3.*Context-Identifier: 4/s,
      /Active-Time-Withdrawal: Set/i,
      /eDRX-Cycle-Length-Withdrawal: Set/i,
      /PDN subscription contexts Withdrawal: Set/i,
      /periodic RAU-TAU Timer Withdrawal: Set/i,
      /= MSISDN Withdrawal: Set/i,
    ],
    317: [/SUBSCRIPTION_WITHDRAWAL/, /Reattach.Required: Set/i],
  };
  for (const [command, patterns] of Object.entries(expected)) {
    const text = read(`diameter.cmd.code == ${command}`);
    for (const pattern of patterns) assert.match(text, pattern);
  }
});
