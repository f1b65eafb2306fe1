import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { test } from "node:test";
import { resultOf } from "../../src/wire/diameter/answer.ts";
import { acceptCapabilities } from "../../src/wire/diameter/capabilities.ts";
import { decodeMessage, encodeMessage } from "../../src/wire/diameter/codec.ts";
import { Command, DICTIONARY } from "../../src/wire/diameter/dictionary.ts";
import { fixtureJson, fixturePath } from "../support/fixtures.ts";

const hex32 = (value) => value.toString(16).padStart(8, "0");

// A CEA's second Auth-Application-Id is known, yet is kept in `other`.
const isKnown = (avp) =>
  Object.values(DICTIONARY).some(
    ({ code, vendor, occurs }) => occurs === "first" && code === avp.code && vendor === avp.vendor,
  );

function unknownMandatory(value) {
  if (typeof value !== "object" || Buffer.isBuffer(value)) return [];
  const { other = [], ...known } = value;
  return [...other.filter((avp) => avp.mandatory && !isKnown(avp)), ...Object.values(known).flatMap(unknownMandatory)];
}

function decodeWhole(hex) {
  const bytes = Buffer.from(hex, "hex");
  const message = decodeMessage(bytes);
  assert.deepEqual(unknownMandatory(message.avps), []);
  const again = encodeMessage(message);
  assert.equal(again.length, bytes.length);
  assert.deepEqual(decodeMessage(again), message);
  if (message.command === Command.capabilitiesExchange) acceptCapabilities(message.avps);
  return message;
}

for (const { id, hex, fields, capturedAnswerHex } of fixtureJson("captures/s6a.json").messages) {
  test(`${id} decodes to its stated fields`, () => {
    const { avps, ...header } = decodeWhole(hex);
    const found = {
      ...avps,
      commandCode: header.command,
      applicationId: header.applicationId,
      hopByHop: hex32(header.hopByHop),
      endToEnd: hex32(header.endToEnd),
      imsi: avps.userName,
      imei: avps.terminalInformation?.imei,
      visitedPlmnId: avps.visitedPlmnId?.toString("hex"),
      requestedVectors: avps.requestedEutranAuthenticationInfo?.numberOfRequestedVectors,
      resyncInfo: avps.requestedEutranAuthenticationInfo?.reSynchronizationInfo?.toString("hex"),
      routeRecords: avps.routeRecord,
    };
    for (const [name, value] of Object.entries(fields)) assert.deepEqual(found[name], value, name);
    if (!capturedAnswerHex) return;
    const answer = decodeWhole(capturedAnswerHex);
    assert.deepEqual(
      [answer.request, answer.avps.sessionId, resultOf(answer.avps).code],
      [false, avps.sessionId, 2001],
    );
    const [{ rand, autn, kasme }] = answer.avps.authenticationInfo.eutranVector;
    assert.deepEqual([rand.length, autn.length, kasme.length], [16, 16, 32]);
  });
}

test("an Open5GS MME's session decodes as tshark reads it", () => {
  const columns = {
    "cmd.code": (m) => m.command,
    "Session-Id": (m) => m.avps.sessionId,
    "Origin-Host": (m) => m.avps.originHost,
    "User-Name": (m) => m.avps.userName,
    "Result-Code": (m) => m.avps.resultCode,
    "Experimental-Result-Code": (m) => m.avps.experimentalResult?.experimentalResultCode,
    KASME: (m) => m.avps.authenticationInfo?.eutranVector[0].kasme.toString("hex"),
    "Service-Selection": (m) => m.avps.subscriptionData?.apnConfigurationProfile?.apnConfiguration[0].serviceSelection,
  };
  const fields = ["tcp.payload", ...Object.keys(columns).map((name) => `diameter.${name}`)].flatMap((f) => ["-e", f]);
  const args = [
    "-n",
    "-r",
    fixturePath("captures/open5gs-mme-s6a.pcap"),
    "-Y",
    "diameter",
    "-T",
    "fields",
    "-E",
    "occurrence=f",
  ];
  const rows = execFileSync("tshark", [...args, ...fields], { encoding: "utf8", stdio: "pipe" })
    .split("\n")
    .filter(Boolean);
  assert.equal(rows.length, 22);
  for (const row of rows) {
    const [hex, ...expected] = row.split("\t");
    const message = decodeWhole(hex);
    assert.deepEqual(
      Object.values(columns).map((read) => String(read(message) ?? "")),
      expected,
    );
  }
});
