// The device in examples/firmware, which shares no code with src/, against the published vectors and the pages' rules.
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import fc from "fast-check";
import { leaseKey, rootKey } from "../../examples/firmware/attach.js";
import { attach } from "../../examples/firmware/connect.js";
import { parseCredentials } from "../../examples/firmware/credentials.js";
import { cmac, hex, join, prf, x25519 } from "../../examples/firmware/crypto.js";
import { frame, startLink, unframe } from "../../examples/firmware/framing.js";
import { dataPdu, receivePdu, startSession } from "../../examples/firmware/session.js";
import { countedId, searchedId } from "../../examples/firmware/state.js";
import { boardFor, read, replyIn, sends, text, vectors } from "./port-board.ts";

const credentialsOf = (vector) => parseCredentials(JSON.stringify(vector.credentials));

test("it imports only Node's modules and its own files", () => {
  const files = readdirSync(new URL("../../examples/firmware", import.meta.url));
  const imported = files.flatMap((file) => {
    const source = read(`examples/firmware/${file}`);
    assert.doesNotMatch(source, /\b(import|require)\s*\(|createRequire/, file);
    return [...source.matchAll(/\b(?:from|import) "([^"]+)"/g)].map((match) => match[1]);
  });
  assert.ok(imported.includes("node:crypto"));
  const foreign = imported.filter((name) => !name.startsWith("node:") && !files.some((file) => name === `./${file}`));
  assert.deepEqual(foreign, []);
});

test("its PRF gives the published answer, and its CMAC those of RFC 4493", () => {
  const { key, label, octets, number, result } = vectors.prf;
  assert.equal(text(prf(hex(key), label, hex(octets), number)), result);
  const k = hex("2b7e151628aed2a6abf7158809cf4f3c");
  assert.equal(text(cmac(k, hex(""))), "bb1d6929e95937287fa37d129b756746");
  assert.equal(text(cmac(k, hex("6bc1bee22e409f96e93d7e117393172a"))), "070a16b46b4d4144f79bdd9dd04a287c");
});

for (const vector of vectors.attaches) {
  test(`vector: ${vector.about}`, async () => {
    const board = boardFor(vector);
    const kasme = await attach(board, credentialsOf(vector));
    assert.deepEqual(
      board.sent.map(({ pdu }) => pdu),
      sends(vector),
    );
    assert.equal(text(kasme), vector.kasme);
    assert.deepEqual(board.stored, { ...vector.credentials, protocols: { "lease2-aka": vector.stateAfter } });

    const session = startSession(kasme);
    for (const data of vector.data) {
      if (data.send) assert.equal(text(dataPdu(session, Buffer.from(data.text))), data.send);
      else {
        assert.equal(receivePdu(session, hex(data.receive).fill(0, 1, 5)), null, "a wrong MAC");
        assert.equal(receivePdu(session, hex(data.receive)).data.toString(), data.text);
        assert.equal(receivePdu(session, hex(data.receive)), null, "a replay");
      }
    }
  });
}

const [plain] = vectors.attaches;

test("vector: the steps of the first attach", () => {
  const credentials = credentialsOf(plain);
  const [request, challenge] = [hex(plain.pdus[0].send), hex(plain.pdus[1].receive)];
  const root = rootKey(credentials);
  const lease = leaseKey(root, credentials.group.gid, hex("00f110"), credentials.protocols["lease2-aka"].term);
  assert.deepEqual(plain.derivations, {
    rootKey: text(root),
    lease: text(lease),
    countedIds: Array.from({ length: 9 }, (_, n) => text(countedId(lease, n))),
    searchedId: text(searchedId(lease, request.subarray(17))),
    transcript: text(join(hex(vectors.lai), request, challenge.subarray(3, 35))),
    z: text(x25519(hex(plain.x25519PrivateKeys[0]), challenge.subarray(3, 35))),
  });
});

test("in silence it keeps the timers, and stores each identity as spent before it sends it", async () => {
  const board = boardFor(plain, () => []);
  await assert.rejects(attach(board, credentialsOf(plain)), /does not answer/);
  assert.equal(board.sent.length, 15);
  for (let attempt = 0; attempt < 5; attempt++) {
    const [opening, ...copies] = board.sent.slice(3 * attempt, 3 * attempt + 3);
    assert.equal(opening.pdu.slice(14, 34), plain.derivations.countedIds[attempt]);
    assert.equal(opening.stored.protocols["lease2-aka"].counters[0].used, attempt + 1);
    assert.deepEqual(
      copies,
      [15_000, 30_000].map((ms) => ({ ...opening, at: opening.at + ms })),
    );
    if (attempt === 0) continue;
    const pause = opening.at - board.sent[3 * attempt - 3].at - 45_000;
    assert.ok(pause >= 10_000 && pause <= 20_000, `${pause}`);
  }
});

test("it tries again only after a passing refusal", async () => {
  for (const [refusal, attempts] of Object.entries({ "074408": 1, "07440b": 1, "0754": 1, "074411": 5, "074416": 5 })) {
    const board = boardFor(plain, () => [refusal]);
    await assert.rejects(attach(board, credentialsOf(plain)), /Reject/);
    assert.equal(board.sent.length, attempts, refusal);
  }
});

test("it drops damaged replies, and answers a repeated Challenge again", async () => {
  const board = boardFor(plain, (pdu) => {
    const [reply] = replyIn(plain, pdu);
    const strayMiss = `077705${"00".repeat(16)}`;
    return ["", "07", strayMiss, reply.slice(0, -2), `${reply.slice(0, -2)}00`, `${reply}00`, reply, reply];
  });
  assert.equal(text(await attach(board, credentialsOf(plain))), plain.kasme);
  const [request, proof] = sends(plain);
  assert.deepEqual(
    board.sent.map(({ pdu }) => pdu),
    [request, proof, proof],
  );
});

test("whatever terms a false cell names, no identity repeats and the term stays", async () => {
  const term = fc.tuple(fc.integer({ min: 21910, max: 21925 }), fc.constantFrom(86400, 86400, 0, 86399), fc.nat(1));
  const property = fc.asyncProperty(fc.infiniteStream(term), fc.boolean(), async (terms, lost) => {
    const miss = (pdu) =>
      `077705${pdu.slice(34, 42)}${terms
        .next()
        .value.map((n) => n.toString(16).padStart(8, "0"))
        .join("")}`;
    const vector = { ...plain, clock: lost ? 0 : plain.clock };
    const board = boardFor(vector, (pdu) => (pdu.startsWith("077701") ? [miss(pdu)] : ["074416"]));
    const credentials = credentialsOf(plain);
    for (let n = 0; n < 2; n++) await assert.rejects(attach(board, credentials), /#22/);
    const ids = board.sent.filter(({ pdu }) => pdu.startsWith("077701")).map(({ pdu }) => pdu.slice(14, 34));
    assert.equal(new Set(ids).size, 20);
    assert.deepEqual(board.stored.protocols["lease2-aka"].term, plain.stateAfter.term);
  });
  await fc.assert(property, { seed: 1, numRuns: 6 });
});

test("a PDU of any size survives its framing, in either order, within the MTU", () => {
  const property = fc.property(fc.integer({ min: 1, max: 5000 }), fc.boolean(), (length, reversed) => {
    const link = startLink(hex("01020304"));
    const pdu = Buffer.alloc(length, "a pattern");
    const datagrams = frame(link, pdu);
    assert.ok(datagrams.every((datagram) => datagram.length <= 1232 && unframe(link, datagram) === null));
    const turned = (reversed ? datagrams.reverse() : datagrams).map((datagram) => datagram.fill(0, 4, 5));
    assert.deepEqual(turned.map((datagram) => unframe(link, datagram)).filter(Boolean), [pdu]);
  });
  fc.assert(property, {
    seed: 1,
    examples: [
      [1216, false],
      [1217, true],
      [2400, true],
      [2401, false],
    ],
  });
});
