import assert from "node:assert/strict";
import { test } from "node:test";
import { inspect } from "node:util";
import fc from "fast-check";
import { makeQuintet, openAuts, sqnOf } from "../../src/crypto/vector.ts";
import {
  decodeAnswer,
  decodeImsiFile,
  encodeAnswer,
  encodeImsiFile,
  find,
  pinReference,
} from "../../src/device/card/formats.ts";
import { softwareCard } from "../../src/device/card/software-card.ts";
import { openUsim } from "../../src/device/card/usim-card.ts";

const imsi = "001010000000007";
const key = { algorithm: "milenage", k: Buffer.alloc(16, 1), opc: Buffer.alloc(16, 2) };
const rand = Buffer.alloc(16, 3);
const quintet = (seq) => makeQuintet(key, rand, sqnOf(seq, 0), 0x8000);

test("a card gives its IMSI, accepts a challenge once, and refuses a forged one", async () => {
  const usim = await openUsim(softwareCard({ imsi, key, pin: "4711" }), { pin: "4711" });
  assert.equal(usim.imsi, imsi);
  const { autn, xres, ck, ik } = quintet(5);
  assert.deepEqual(await usim.authenticate(rand, autn), { result: "ok", res: xres, ck, ik });
  assert.equal(openAuts(key, rand, (await usim.authenticate(rand, autn)).auts), sqnOf(5, 0));
  assert.deepEqual(await usim.authenticate(rand, Buffer.alloc(16)), { result: "mac-failure" });
});

const hex = (text) => Buffer.from(text, "hex");
const sendsPin = (apdu) => apdu[1] === 0x20 && apdu.length > 5;

/** A software card behind `filter`, with a count of the PINs that were sent to it. */
function wrapped(options, filter = (apdu, card) => card.transmit(apdu)) {
  const slot = {
    card: softwareCard({ imsi, key, ...options }),
    pins: 0,
    transmit(apdu) {
      if (sendsPin(apdu)) slot.pins++;
      return filter(apdu, slot.card);
    },
  };
  return slot;
}

test("the software card answers as T=0 does", async () => {
  const card = softwareCard({ imsi, key, pin: "4711" });
  for (const [apdu, reply] of [
    ["a0a40000023f00", "6e00"],
    ["00a4000c026f07", "6a82"],
    ["00a40004022f00", "6111"],
    ["00c0000000", "6c11"],
    ["00c0000002", "620f610f"],
    ["00b2010400", "6c20"],
    ["00c000000f", "6985"],
    ["00b2030420", "6a83"],
    ["00a4040c07a0000000871002", "9000"],
    ["00a4000c026f07", "9000"],
    ["00b0000009", "6982"],
    ["002000010831313131ffffffff", "63c2"],
    ["002000010834373131ffffffff", "9000"],
    ["00200001", "63c3"],
    ["00b0000009", "0809101000000000709000"],
  ]) {
    assert.equal((await card.transmit(hex(apdu))).toString("hex"), reply, apdu);
  }
});

test("a PIN is never guessed, and a wrong one costs one try however often it is given", async () => {
  const slot = wrapped({ pin: "4711" });
  await assert.rejects(openUsim(slot), { code: "card-locked", message: /needs its PIN \(3 tries left/ });
  await assert.rejects(openUsim(slot, { pin: "47" }), { code: "invalid-argument" });
  assert.equal(slot.pins, 0);
  const wrong = (pin, message) => assert.rejects(openUsim(slot, { pin }), { code: "card-locked", message });
  await Promise.all([1, 2, 3, 4].map(() => wrong("1111", /wrong.*2 tries left/)));
  await wrong("2222", /wrong.*1 try left/);
  await wrong("1111", /not sent again.*1 try left/);
  await wrong("3333", /blocked.*PUK/);
  await wrong("4711", /blocked.*PUK/);
  assert.equal(slot.pins, 3);
});

test("a card that asks for no PIN is sent none", async () => {
  const slot = wrapped({});
  assert.equal((await openUsim(slot, { pin: "1111" })).imsi, imsi);
  assert.equal(slot.pins, 0);
});

test("a PIN whose answer was lost is sent again only if it cost no try", async () => {
  for (const pin of ["4711", "1111"]) {
    const slot = wrapped({ pin: "4711" }, async (apdu, card) => {
      const reply = await card.transmit(apdu);
      if (!sendsPin(apdu) || slot.pins > 1) return reply;
      card.reset();
      throw new Error(`could not send ${apdu.toString("hex")}`);
    });
    const error = await openUsim(slot, { pin }).catch((thrown) => thrown);
    assert.equal(error.code, "no-card");
    assert.ok(!inspect(error).includes(Buffer.from(pin).toString("hex")));
    if (pin === "4711") await openUsim(slot, { pin });
    else await assert.rejects(openUsim(slot, { pin }), /not sent again/);
    assert.equal(slot.pins, pin === "4711" ? 2 : 1);
  }
});

test("a card that was reset is opened again, and one that was replaced is not given the PIN", async () => {
  const slot = wrapped({ pin: "4711" });
  const usim = await openUsim(slot, { pin: "4711" });
  slot.card.reset();
  assert.equal((await usim.authenticate(rand, quintet(1).autn)).result, "ok");
  slot.card = softwareCard({ imsi: "001010000000008", key, pin: "9999" });
  await assert.rejects(usim.authenticate(rand, quintet(2).autn), { code: "no-card", message: /replaced/ });
  assert.equal(slot.pins, 2);
});

test("challenges at the same time take turns", async () => {
  const usim = await openUsim(softwareCard({ imsi, key }));
  const answers = await Promise.all([1, 2, 3].map((seq) => usim.authenticate(rand, quintet(seq).autn)));
  assert.deepEqual(
    answers.map(({ result }) => result),
    ["ok", "ok", "ok"],
  );
});

const refusing = (prefix, sw) => (apdu, card) =>
  apdu.toString("hex").startsWith(prefix) ? Promise.resolve(hex(sw)) : card.transmit(apdu);

const HABITS = {
  "says 91xx for success": async (apdu, card) =>
    hex((await card.transmit(apdu)).toString("hex").replace(/9000$/, "9120")),
  "hands over seven bytes at a time": async (apdu, card) => {
    const reply = await card.transmit(apdu);
    if (reply.at(-2) === 0x61) reply[reply.length - 1] = Math.min(7, reply.at(-1));
    return reply;
  },
  "does not say how much is waiting": async (apdu, card) => {
    const reply = await card.transmit(apdu);
    return reply[0] === 0x61 && reply.length === 2 ? hex("6100") : reply;
  },
  "sits behind a reader that fetches the reply itself": async (apdu, card) => {
    const reply = await card.transmit(apdu);
    return reply[0] === 0x61 && reply.length === 2 ? card.transmit(Buffer.of(0, 0xc0, 0, 0, reply[1])) : reply;
  },
  "says 6900 while it is locked": async (apdu, card) =>
    hex((await card.transmit(apdu)).toString("hex").replace(/^6982$/, "6900")),
  "gives its IMSI while it is locked": refusing("00b0000009", "0809101000000000709000"),
  "has no EF.DIR": refusing("00a40004022f00", "6a82"),
  "does not count its tries": refusing("0020000100", "6700"),
};
for (const [habit, filter] of Object.entries(HABITS)) {
  test(`a card that ${habit} works`, async () => {
    const usim = await openUsim(wrapped({ pin: "4711" }, filter), { pin: "4711" });
    assert.deepEqual((await usim.authenticate(rand, quintet(1).autn)).ck, quintet(1).ck);
  });
}

const FAULTS = {
  "a 2G SIM": [refusing("00", "6e00"), "unsupported-card", /2G SIM/],
  "a bank card": [refusing("00a4", "6a82"), "unsupported-card", /no USIM/],
  "a USIM that is turned off": [refusing("00a404", "6283"), "unsupported-card", /6283/],
  "a blank card": [refusing("00b0000009", `${"ff".repeat(9)}9000`), "unsupported-card", /no valid IMSI/],
  "an empty reader": [() => Promise.reject(new Error("No smart card inserted")), "no-card", /missing.*No smart card/],
  "a mute card": [refusing("", ""), "no-card", /mute/],
  "a reader that hangs": [() => new Promise(() => {}), "timeout", /within 50 ms/],
  "61xx for ever": [refusing("", "6110"), "malformed", /not finished/],
  "6Cxx for ever": [refusing("00b0", "6c10"), "malformed", /not finished/],
  "a transmit that gives text": [async () => "9000", "invalid-argument", /Buffer/],
};
for (const [fault, [filter, code, message]] of Object.entries(FAULTS)) {
  test(`${fault} gets an error that says so`, () =>
    assert.rejects(openUsim(wrapped({}, filter), { timeoutMs: 50 }), { name: "MusterError", code, message }));
}

const RUNS = { seed: 13, numRuns: 300 };
const bytes = (minLength, maxLength = minLength) =>
  fc.uint8Array({ minLength, maxLength }).map((array) => Buffer.from(array));

test("IMSIs and answers come back as they were written, and an answer that is cut short is refused", () => {
  fc.assert(
    fc.property(fc.stringMatching(/^\d{6,15}$/), (digits) => decodeImsiFile(encodeImsiFile(digits)) === digits),
    RUNS,
  );
  const answers = fc.oneof(
    fc.record({ result: fc.constant("ok"), res: bytes(4, 16), ck: bytes(16), ik: bytes(16) }),
    fc.record({ result: fc.constant("sync-failure"), auts: bytes(14) }),
  );
  fc.assert(
    fc.property(answers, fc.option(bytes(8), { nil: undefined }), fc.nat(), (answer, kc, cut) => {
      assert.deepEqual(decodeAnswer(encodeAnswer(answer, kc)), { ...answer });
      const whole = encodeAnswer(answer);
      assert.throws(() => decodeAnswer(whole.subarray(0, cut % whole.length)), { code: "malformed" });
    }),
    RUNS,
  );
});

test("control parameters are read with long lengths, long tags and the universal PIN", () => {
  assert.deepEqual(find(hex("6281095f5001aa820242210000"), 0x62, 0x82), hex("4221"));
  assert.equal(pinReference(hex("620ec60c90016083010183018183010a")), 0x01);
  assert.equal(pinReference(hex("620ec60c900140830101950108830111")), 0x11);
  assert.equal(pinReference(hex("6208c606900180830102")), 0x02);
});

test("whichever reply is damaged, the outcome is an answer or a MusterError, and one PIN at most is wasted", async () => {
  const damage = fc.oneof(
    bytes(0, 40).map((junk) => () => junk),
    fc.tuple(fc.nat(), fc.nat(255)).map(
      ([at, value]) =>
        (reply) =>
          reply.fill(value, at % reply.length, (at % reply.length) + 1),
    ),
  );
  await fc.assert(
    fc.asyncProperty(fc.nat(22), damage, fc.constantFrom("4711", "1111"), async (when, spoil, pin) => {
      let count = 0;
      const slot = wrapped({ pin: "4711" }, async (apdu, card) => {
        const reply = await card.transmit(apdu);
        return count++ === when ? spoil(reply) : reply;
      });
      for (const seq of [1, 2]) {
        await openUsim(slot, { pin })
          .then((usim) => usim.authenticate(rand, quintet(seq).autn))
          .catch((error) => assert.equal(error.name, "MusterError"));
      }
      assert.ok(pin === "4711" || slot.pins <= 1);
    }),
    RUNS,
  );
});
