import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import fc from "fast-check";
import { makeEpsVector, openAuts } from "../../src/crypto/vector.ts";
import { encodeGsmtap } from "../../src/wire/gsmtap.ts";
import { encodePlmn } from "../../src/wire/identity.ts";
import { headerType, isProtected, NasSecurity, peek, SecurityHeader } from "../../src/wire/nas/security.ts";
import { commandFor } from "../../src/wire/nas/security-mode.ts";
import { decodeStandard } from "../../src/wire/nas/standard.ts";
import { PcapWriter } from "../../src/wire/pcap.ts";
import { fixtureJson, fixturePath } from "../support/fixtures.ts";
import { SAMPLES } from "../support/nas-samples.ts";
import { openWorld } from "../support/world.ts";

const hex = (text) => Buffer.from(text, "hex");
const keyOf = (k, opc) => ({ algorithm: "milenage", k: hex(k), opc: hex(opc) });
const receivers = (kasme) => ({
  uplink: new NasSecurity(kasme, "serving", 0),
  downlink: new NasSecurity(kasme, "device", 0),
});

/** Decodes a captured PDU, and checks that encoding gives it back, up to the optional elements that are skipped. */
function decode(pdu, direction, name) {
  const fields = decodeStandard(peek(pdu), direction);
  assert.equal(fields.type.toLowerCase(), name.replaceAll(" ", "").toLowerCase());
  // These two follow elements that are skipped.
  const { msNetworkCapability: _ms, hashMme: _hash, ...leading } = fields;
  const encoded = SAMPLES.find(({ message }) => message.name === fields.type).message.encode(leading);
  assert.deepEqual(encoded, peek(pdu).subarray(0, encoded.length));
  return fields;
}

for (const { id, keys, pdus } of fixtureJson("captures/nas.json").flows.filter((flow) => flow.system === "eps")) {
  test(`the capture ${id} decodes to its stated fields`, () => {
    const security = keys?.kasme && receivers(hex(keys.kasme));
    const key = keys?.k && keyOf(keys.k, keys.opc);
    let rand: Buffer;
    let vector: { xres: Buffer; autn: Buffer };
    for (const entry of pdus) {
      const pdu = hex(entry.hex);
      const message = decode(pdu, entry.direction, entry.message);
      const found = { ...message, ...message.identity, securityHeaderType: headerType(pdu) };
      const { sqn, sqnMs, ...stated } = entry.fields;
      for (const [name, value] of Object.entries(stated)) {
        assert.equal(Buffer.isBuffer(found[name]) ? found[name].toString("hex") : found[name], value, name);
      }
      rand = message.rand ?? rand;
      if (entry.autnValid) {
        vector = makeEpsVector(key, rand, Number.parseInt(sqn, 16), 0x8000, hex(keys.plmnId ?? "000000"));
        assert.deepEqual(vector.autn, message.autn);
      }
      if (entry.responseValid) assert.deepEqual(vector.xres, message.res);
      if (entry.autsValid) assert.equal(openAuts(key, rand, message.auts), Number.parseInt(sqnMs, 16));
      if (entry.macValid) assert.deepEqual(security[entry.direction].unprotect(pdu), peek(pdu));
    }
  });
}

test("an Open5GS MME's attaches decode, and every MAC verifies under the key derived here", (t) => {
  const text = readFileSync(fixturePath("captures/open5gs-nas-attach.txt"), "utf8");
  const key = keyOf(...text.match(/K=(\w+) OPc=(\w+)/).slice(1));
  const entries = [...text.matchAll(/^(UL|DL) (\w+) (\w+)(?:\n# SQN=(\d+))?/gm)];
  let security: ReturnType<typeof receivers>;
  let verified = 0;
  for (const [, way, name, bytes, sqn] of entries) {
    const direction = way === "UL" ? "uplink" : "downlink";
    const pdu = hex(bytes);
    const message = decode(pdu, direction, name);
    if (sqn) {
      const { autn, kasme } = makeEpsVector(key, message.rand, Number(sqn), 0x8000, encodePlmn("00101"));
      assert.deepEqual(autn, message.autn);
      security = receivers(kasme);
    }
    if (!isProtected(pdu)) continue;
    assert.deepEqual(security[direction].unprotect(pdu), peek(pdu));
    verified++;
  }
  assert.ok(verified > 0);
  t.diagnostic(`${entries.length} PDUs, ${verified} MACs`);
});

const attaches = fixtureJson("captures/nas.json").flows.filter(
  ({ system, pdus }) => system === "eps" && pdus[0].message === "Attach Request",
);

test("the Security Mode Command has the capabilities and HashMME that real MMEs gave the same request", () => {
  const compared = { capabilities: 0, hashes: 0 };
  for (const { id, pdus } of attaches) {
    const captured = pdus.find(({ message }) => message === "Security Mode Command");
    if (!captured) continue;
    const theirs = decodeStandard(peek(hex(captured.hex)), "downlink");
    const ours = decodeStandard(commandFor(peek(hex(pdus[0].hex))), "downlink");
    assert.deepEqual(ours.replayedCapability, theirs.replayedCapability, id);
    compared.capabilities++;
    if (!theirs.hashMme) continue;
    assert.deepEqual(ours.hashMme, theirs.hashMme, id);
    compared.hashes++;
  }
  assert.deepEqual(compared, { capabilities: 3, hashes: 2 });
});

test("every captured Attach Request with a GUTI is asked for its IMSI, and challenged under another eKSI", async (t) => {
  const requests = attaches.map(({ pdus }) => pdus[0]).filter(({ fields }) => fields.guti);
  assert.ok(requests.length >= 3);
  for (const { hex: bytes, fields } of requests) {
    const world = await openWorld(t, "eps-aka", 1);
    world.tamper = (packet) => [packet === world.log[0] ? hex(bytes) : packet.pdu];
    await world.attach();
    const sent = world.log.filter(({ link }) => link === "downlink").slice(0, 3);
    const [identify, challenge, command] = sent.map(({ pdu }) => decodeStandard(peek(pdu), "downlink"));
    assert.deepEqual([identify.type, command.type], ["IdentityRequest", "SecurityModeCommand"]);
    assert.notEqual(challenge.ksi, fields.ksi);
    assert.equal(command.ksi, challenge.ksi);
  }
});

/** The rows that tshark prints for `fields`, over what `fill` writes. */
function tshark(t, fill, fields, options = []) {
  const folder = mkdtempSync(join(tmpdir(), "muster-"));
  t.after(() => rmSync(folder, { recursive: true }));
  const chunks = [];
  fill(new PcapWriter((chunk) => chunks.push(chunk)));
  writeFileSync(join(folder, "test.pcap"), Buffer.concat(chunks));
  const checksums = ["ip", "udp", "tcp"].flatMap((layer) => ["-o", `${layer}.check_checksum:TRUE`]);
  const args = ["-n", "-r", join(folder, "test.pcap"), "-T", "fields", ...fields.flatMap((field) => ["-e", field])];
  const output = execFileSync("tshark", [...args, ...checksums, ...options], { encoding: "utf8", stdio: "pipe" });
  return output
    .split("\n")
    .slice(0, -1)
    .map((line) => line.split("\t"));
}

test("tshark reads every message, plain and protected, without complaint", (t) => {
  const security = new NasSecurity(Buffer.alloc(32), "device");
  const expected = [];
  const fill = (pcap) => {
    for (const { direction, message, fields } of SAMPLES) {
      // Wireshark cannot know Muster's own element.
      for (const { container: _, ...sent } of fc.sample(fields, { seed: 1, numRuns: 10 })) {
        const plain = message.encode(sent);
        const uplink = direction === "uplink";
        const type = message.name === "EsmDataTransport" ? "" : `0x${plain[1].toString(16)}`;
        for (const pdu of [plain, security.protect(plain, SecurityHeader.integrity)]) {
          pcap.radio(expected.length, uplink, encodeGsmtap({ device: 7, uplink, pdu }));
          expected.push([sent.replayedMessage ? `${type},0x41` : type, "", ""]);
        }
      }
    }
  };
  assert.deepEqual(tshark(t, fill, ["nas_eps.nas_msg_emm_type", "_ws.malformed", "_ws.expert.message"]), expected);
});

test("tshark reassembles long Diameter messages on several connections", (t) => {
  const watchdog = (length, request) => {
    const message = Buffer.alloc(length, "a").fill(0, 0, 28);
    message.writeUInt32BE(0x01000000 + length, 0);
    message.writeUInt32BE((request ? 0x80000000 : 0) + 280, 4);
    message.writeUInt32BE(281, 20); // Error-Message
    message.writeUInt32BE(length - 20, 24);
    return message;
  };
  const fill = (pcap) => {
    for (const connection of [0, 1, 0]) {
      pcap.diameter(0, true, watchdog(40, true), connection);
      pcap.diameter(0, false, watchdog(200_000, false), connection);
    }
  };
  const rows = tshark(
    t,
    fill,
    ["diameter.length", "_ws.malformed"],
    ["-Y", "diameter || _ws.expert.severity >= warning"],
  );
  assert.deepEqual(
    rows,
    ["40", "200000", "40", "200000", "40", "200000"].map((length) => [length, ""]),
  );
});
