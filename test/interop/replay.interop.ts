import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { test } from "node:test";
import { sqnArrayAt, Usim } from "../../src/crypto/usim.ts";
import { decodeMessage } from "../../src/wire/diameter/codec.ts";
import { Command } from "../../src/wire/diameter/dictionary.ts";
import { Framer } from "../../src/wire/diameter/framer.ts";
import { fixtureJson, fixturePath } from "../support/fixtures.ts";
import { openHome } from "../support/home.ts";
import { eventually, result } from "../support/s6a.ts";

const { messages } = fixtureJson("captures/s6a.json");
const { resync } = messages.find((message) => message.resync);

/** Sends the captured bytes as they are, on one connection, and checks each answer as an MME would. */
async function replay(t, requests, { k, opc, sqnMs }, unknown = []) {
  const key = { algorithm: "milenage", k: Buffer.from(k, "hex"), opc: Buffer.from(opc, "hex") };
  const decoded = requests.map((bytes) => decodeMessage(bytes));
  const imsis = new Set(decoded.flatMap(({ avps }) => avps.userName ?? []).filter((imsi) => !unknown.includes(imsi)));
  const { address } = await openHome(
    t,
    [...imsis].map((imsi) => ({ imsi, key, amf: 0x8000, sqn: 0 })),
  );
  const socket = connect(address);
  const answers = [];
  const framer = new Framer((bytes) => answers.push(decodeMessage(Buffer.from(bytes))));
  await once(
    socket.on("data", (chunk) => framer.push(chunk)),
    "connect",
  );
  for (const [at, request] of decoded.entries()) {
    socket.write(requests[at]);
    await eventually(() => answers.length > at);
    const { avps, ...header } = answers[at];
    assert.deepEqual(
      [header.command, header.hopByHop, header.endToEnd],
      [request.command, request.hopByHop, request.endToEnd],
    );
    assert.equal(result(avps), unknown.includes(request.avps.userName) ? "3gpp-5001" : 2001, `request ${at}`);
    if (header.applicationId === 0) continue;
    assert.deepEqual([Object.entries(avps)[0], avps.authSessionState], [["sessionId", request.avps.sessionId], 1]);
    if (header.command === Command.updateLocation) assert.ok(avps.subscriptionData);
    const asked = request.avps.requestedEutranAuthenticationInfo;
    if (!asked || result(avps) !== 2001) continue;
    const usim = new Usim(key, asked.reSynchronizationInfo ? sqnArrayAt(sqnMs) : []);
    const vectors = avps.authenticationInfo.eutranVector;
    assert.equal(vectors.length, asked.numberOfRequestedVectors);
    for (const { rand, autn, xres } of vectors) assert.deepEqual(usim.authenticate(rand, autn).res, xres);
  }
  socket.destroy();
}

test("home answers every captured request", (t) =>
  replay(
    t,
    messages.map(({ hex }) => Buffer.from(hex, "hex")),
    { ...resync, sqnMs: Number.parseInt(resync.sqnMs, 16) },
  ));

test("home answers an Open5GS MME's whole session", async (t) => {
  const args = [
    "-n",
    "-r",
    fixturePath("captures/open5gs-mme-s6a.pcap"),
    "-Y",
    "diameter",
    "-T",
    "fields",
    "-e",
    "tcp.payload",
  ];
  const captured = execFileSync("tshark", args, { encoding: "utf8", stdio: "pipe" })
    .trim()
    .split("\n")
    .map((hex) => Buffer.from(hex, "hex"));
  const all = captured.map((bytes) => decodeMessage(bytes));
  const refused = all.filter(({ avps }) => avps.experimentalResult).map(({ avps }) => avps.sessionId);
  const unknown = all
    .filter(({ request, avps }) => request && refused.includes(avps.sessionId))
    .map(({ avps }) => avps.userName);
  const requests = captured.filter((_, at) => all[at].request);
  assert.equal(requests.length, 11);
  const notes = readFileSync(fixturePath("captures/open5gs-nas-attach.txt"), "utf8");
  const [, k, opc, sqnMs] = /K=(\w+) OPc=(\w+).*sync failure.*?SQN_MS=(\d+)/s.exec(notes);
  await replay(t, requests, { k, opc, sqnMs: Number(sqnMs) }, unknown);
});
