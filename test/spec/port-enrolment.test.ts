// The device in examples/firmware against enrolment's published vectors and rules.
import assert from "node:assert/strict";
import { test } from "node:test";
import { authenticate, openCard } from "../../examples/firmware/card.js";
import { attach } from "../../examples/firmware/connect.js";
import { blankCredentials, parseCredentials } from "../../examples/firmware/credentials.js";
import { hex, prf, unseal } from "../../examples/firmware/crypto.js";
import { boardFor, read, replyIn, sends, text, vectors } from "./port-board.ts";

const { enrolments } = JSON.parse(read("docs/spec/enrolment.json"));
const [clear, locked] = enrolments;
const { clock } = vectors.attaches[0];
const enrolled = () => parseCredentials(JSON.stringify(clear.credentialsAfter));
/** The first three octets of each PDU that was sent. */
const kinds = (board) => board.sent.map(({ pdu }) => pdu.slice(0, 6)).join(" ");

/** The vector's commands, but for the three that read the ICCID, which firmware may leave out. */
const script = ({ apdus }) =>
  apdus.toSpliced(
    apdus.findIndex(({ command }) => command.endsWith("2fe2")),
    3,
  );

/** A card that expects these commands, in order, and uses them up. */
const playing = (apdus) => (apdu) => {
  const { command, reply } = apdus.shift();
  assert.equal(text(apdu), command);
  return hex(reply);
};

/** A network that enrols as the vector does, and refuses every attach. */
const enrolOnly = (vector) => (pdu) => (pdu.startsWith("077e") ? replyIn(vector, pdu) : ["074408"]);

for (const vector of enrolments) {
  test(`vector: ${vector.about}`, async () => {
    const apdus = script(vector);
    const card = await openCard(playing(apdus), vector.card.pin);
    const board = boardFor({ ...vector, clock }, enrolOnly(vector));
    const stored = [];
    const { store } = board;
    board.store = (credentials) => {
      store(credentials);
      stored.push(board.stored);
    };
    const credentials = { ...blankCredentials(card.imsi), ...(vector.homeKey && { homeKey: vector.homeKey }) };
    await assert.rejects(attach(board, credentials, card), /#8/, "a refusal after an enrolment is final");

    assert.deepEqual(apdus, []);
    assert.deepEqual(
      board.sent.slice(0, -1).map(({ pdu }) => pdu),
      sends(vector),
    );
    assert.deepEqual({ ...stored[0], renewAt: 0 }, { ...vector.credentialsAfter, renewAt: 0 });
    const answerKey = prf(credentials.root, "enrolment answer");
    const answer = unseal(answerKey, "enrolment", hex(vector.pdus.at(-1).receive).subarray(4));
    assert.deepEqual([text(answerKey), text(answer)], [vector.derivations.answerKey, vector.derivations.answer]);
    const share = (stored[0].renewAt / 1000 - clock) / answer.readUInt32BE(8);
    assert.ok(share >= 0.5 && share <= 0.75, `${share}`);
  });
}

test("a Challenge with a wrong tag never reaches the card, and a repeated one only once", async () => {
  const board = boardFor({ ...clear, clock }, (pdu) => {
    const [reply] = enrolOnly(clear)(pdu);
    return reply.startsWith("077e02") ? [`077e02${"80".repeat(40)}`, reply, reply] : [reply];
  });
  const card = await openCard(playing(script(clear)));
  await assert.rejects(attach(board, blankCredentials(card.imsi), card), /#8/);
  assert.equal(kinds(board), "077e01 077e04 077e04 077701 077701", "each copy brings the reply again");
});

test("it enrols when it must, and a failed enrolment leaves the old root", async () => {
  const renewal = clear.credentialsAfter.renewAt / 1000 + 1;
  const cases = [
    { credentials: blankCredentials(clear.card.imsi), refusal: "02", error: /no group/, sent: "077e01" },
    {
      credentials: blankCredentials(clear.card.imsi),
      refusal: "07",
      error: /stale/,
      sent: Array(5).fill("077e01").join(" "),
    },
    { credentials: enrolled(), refusal: "01", error: /unknown/, sent: "077701 077e01" },
    { credentials: enrolled(), now: renewal, refusal: "01", error: /unknown/, sent: "077e01 077701 077e01" },
    { credentials: { ...enrolled(), imsi: "001019999999999" }, error: /not this card's/, sent: "" },
    { credentials: { ...blankCredentials(clear.card.imsi), homeKey: "" }, error: /home's key/, sent: "" },
  ];
  for (const { credentials, now = clock, refusal, error, sent } of cases) {
    const { root } = credentials;
    const board = boardFor({ clock: now }, (pdu) => [pdu.startsWith("077e") ? `077e06${refusal}` : "0754"]);
    await assert.rejects(attach(board, credentials, { imsi: clear.card.imsi }), error);
    assert.equal(kinds(board), sent);
    assert.equal(credentials.root, root);
  }
});

test("it follows 6c, and selects the USIM again after a reset", async () => {
  const apdus = script(clear);
  const [opening, [challenge, response]] = [apdus.slice(0, -2), apdus.slice(-2)];
  const wrongLength = [
    { ...challenge, reply: "6100" },
    { command: "00c0000000", reply: "6c35" },
  ];
  const card = await openCard(
    playing([...opening, { ...challenge, reply: "6985" }, ...opening, ...wrongLength, response]),
  );
  const pdu = hex(clear.pdus[1].receive);
  const { keys } = await authenticate(card, pdu.subarray(3, 19), pdu.subarray(19, 35));
  assert.equal(text(keys), clear.derivations.ck + clear.derivations.ik);
});

test("a missing, endless or locked card is named, and the PIN's last try is kept", async () => {
  await assert.rejects(
    openCard(() => hex("")),
    /does not answer/,
  );
  await assert.rejects(
    openCard(() => hex("6e00")),
    /select a USIM/,
  );
  await assert.rejects(
    openCard(() => hex("6101")),
    /does not end/,
  );
  const withReply = (command, reply) =>
    playing(script(locked).map((apdu) => (apdu.command.startsWith(command) ? { ...apdu, reply } : apdu)));
  await assert.rejects(openCard(playing(script(locked))), /needs its PIN/);
  await assert.rejects(openCard(withReply("0020000100", "6983"), "1234"), /blocked/);
  await assert.rejects(openCard(withReply("0020000100", "63c1"), "1234"), /one try left/);
  await assert.rejects(openCard(withReply("0020000108", "63c2"), "1234"), /is wrong/);
});
