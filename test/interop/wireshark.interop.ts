import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { appendFileSync, chmodSync, cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { before, test } from "node:test";
import { labImsi } from "../../src/lab/population.ts";
import { LeaseProof } from "../../src/protocols/lease-aka/messages.ts";
import { encodeGsmtap } from "../../src/wire/gsmtap.ts";
import { PcapWriter } from "../../src/wire/pcap.ts";
import { muster, tempFolder } from "../support/cli.ts";

const folder = tempFolder();
const pcap = join(folder, "all.pcap");
let results;

// Wireshark ignores WIRESHARK_DATA_DIR for root.
const user = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : {};

function read(filter, fields, { file = pcap, dictionary = true } = {}) {
  const env = { PATH: process.env.PATH, HOME: folder, ...(dictionary && { WIRESHARK_DATA_DIR: join(folder, "data") }) };
  const args = ["-X", `lua_script:${join(folder, "muster.lua")}`, "-r", file, "-Y", filter, "-T", "fields"];
  const options = { ...user, env, encoding: "utf8", stdio: "pipe", maxBuffer: 2 ** 28 };
  return execFileSync("tshark", [...args, ...fields.flatMap((field) => ["-e", field])], options)
    .split("\n")
    .slice(0, -1);
}

before(async () => {
  chmodSync(folder, 0o755);
  assert.equal((await muster(["wireshark", folder])).status, 0);
  const folders = execFileSync("tshark", ["-G", "folders"], { encoding: "utf8", stdio: "pipe" });
  cpSync(/^Global configuration:\s*(.*)$/m.exec(folders)[1], join(folder, "data"), {
    recursive: true,
    dereference: true,
  });
  appendFileSync(join(folder, "data/diameter/Custom.xml"), readFileSync(join(folder, "muster.xml")));
  const run = "run --protocol all --devices 150 --rounds 2 --simulate --json --pcap".split(" ");
  results = JSON.parse((await muster([...run, pcap])).stdout);
});

test("with the dictionary and dissector, nothing in a run of every protocol is malformed or unknown", () => {
  assert.deepEqual(
    read('_ws.malformed or _ws.expert.severity >= warning or muster.message contains "Unknown"', [
      "_ws.col.Info",
      "_ws.expert.message",
    ]),
    [],
  );
});

test("the dissector alone names every message", () => {
  const named = (filter) => read(filter, ["frame.number"], { dictionary: false }).length;
  assert.equal(
    named("muster.message and udp or nas_eps.nas_msg_emm_type"),
    results.reduce((sum, { radioMessages }) => sum + radioMessages, 0),
  );
  assert.ok(named("diameter.cmd.code == 16777214") > 300);
  assert.equal(named("diameter.cmd.code == 16777214 and not muster.message or _ws.malformed or muster.malformed"), 0);
});

test("fields have their values, also in a message that came in segments", () => {
  const [imsis] = read("muster.crt_aka.GroupAttachRequest.gid", ["muster.crt_aka.GroupAttachRequest.members.imsi"]);
  assert.deepEqual(
    imsis.split(",").sort(),
    Array.from({ length: 150 }, (_, index) => labImsi(index)),
  );
  const [gid] = read("muster.lease_aka.LeaseRequest.gid", ["muster.lease_aka.LeaseRequest.gid"]);
  assert.equal(read("muster.lease2_aka.Lease2Request.gid", ["muster.lease2_aka.Lease2Request.id"]).length, 300);
  const inBoth = ["muster.lease_aka_Lease.request.gid", "diameter.Muster-lease-aka-Lease-request-gid"];
  assert.deepEqual(read("diameter.Muster-Operation == 6100 and diameter.flags.request == 1", inBoth), [
    `${gid}\t${gid}`,
  ]);
});

test("a message that is cut short is marked", () => {
  const file = join(folder, "cut.pcap");
  const writer = new PcapWriter((chunk) => appendFileSync(file, chunk));
  const pdu = LeaseProof.encode({ mac: Buffer.alloc(16) }).subarray(0, -1);
  writer.radio(0, true, encodeGsmtap({ device: 1, uplink: true, pdu }));
  assert.deepEqual(read("muster.malformed", ["muster.message"], { file }), ["lease-aka LeaseProof"]);
});
