import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { answerTo, errorAnswer, resultOf } from "../../src/wire/diameter/answer.ts";
import {
  DiameterError,
  decodeMessage,
  encodeMessage,
  MAX_MESSAGE_BYTES,
  MAX_NESTING,
} from "../../src/wire/diameter/codec.ts";
import { Command, DICTIONARY, ResultCode, S6A } from "../../src/wire/diameter/dictionary.ts";
import { Framer } from "../../src/wire/diameter/framer.ts";

const RUNS = { seed: 6733, numRuns: 300 };
const identity = { originHost: "hss.test", originRealm: "test" };
const header = {
  command: Command.authenticationInformation,
  applicationId: S6A,
  request: true,
  proxiable: true,
  error: false,
  hopByHop: 7,
  endToEnd: 9,
};
const air = (avps) => encodeMessage({ ...header, avps });
const raw = (code, data, vendor = 0) => ({ code, vendor, mandatory: true, data: Buffer.from(data) });

const u32 = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const bytes = fc.uint8Array({ maxLength: 60 }).map((array) => Buffer.from(array));
const some = (item) => fc.array(item, { minLength: 1, maxLength: 3 });
const plain = (fields) => fc.record(fields, { noNullPrototype: true });
function avpsOf(depth) {
  const values = {
    u32,
    octets: bytes,
    text: fc.string({ unit: "binary" }),
    address: fc.oneof(fc.ipV4(), fc.constantFrom("::1", "::", "2001:db8::", "1:2:3:4:5:6:7:8", "fe80::1:0:2")),
    grouped: depth > 0 ? avpsOf(depth - 1) : fc.constant({}),
  };
  const known = Object.entries(DICTIONARY).map(([key, { type, occurs }]) =>
    fc.tuple(fc.constant(key), occurs === "many" ? some(values[type]) : values[type]),
  );
  const other = fc.tuple(
    fc.constant("other"),
    some(plain({ code: u32, vendor: fc.constant(32473), mandatory: fc.boolean(), data: bytes })),
  );
  return fc.array(fc.oneof(...known, { arbitrary: other, weight: 10 }), { maxLength: 6 }).map(Object.fromEntries);
}
const message = plain({
  command: fc.nat(0xffffff),
  applicationId: u32,
  request: fc.boolean(),
  proxiable: fc.boolean(),
  error: fc.boolean(),
  hopByHop: u32,
  endToEnd: u32,
  avps: avpsOf(3),
});

test("no two AVPs share a code", () => {
  const codes = Object.values(DICTIONARY).map(({ vendor, code }) => `${vendor}/${code}`);
  assert.equal(new Set(codes).size, codes.length);
});

test("a message survives encoding and decoding", () => {
  fc.assert(
    fc.property(message, (m) => assert.deepEqual(decodeMessage(encodeMessage(m)), m)),
    RUNS,
  );
});

test("the layout is RFC 6733's, with Session-Id first", () => {
  const expected = [
    "01000030 c000013e 01000023 00000007 00000009",
    "00000107 40000009 73000000",
    "0000057f c000000f 000028af 00f11000",
  ];
  const encoded = air({ visitedPlmnId: Buffer.from("00f110", "hex"), sessionId: "s" });
  assert.equal(encoded.toString("hex"), expected.join("").replaceAll(" ", ""));
});

test("damaged bytes decode or give a DiameterError, and can always be answered", () => {
  const damaged = fc
    .tuple(message, some(fc.tuple(fc.nat(), fc.nat(255))), fc.option(fc.nat(), { freq: 2 }))
    .map(([m, edits, cut]) => {
      const encoded = encodeMessage(m);
      for (const [at, value] of edits) encoded[at % encoded.length] = value;
      if (cut === null) return encoded;
      const length = cut % encoded.length;
      encoded.writeUIntBE(length, 1, 3);
      return encoded.subarray(0, length);
    });
  fc.assert(
    fc.property(fc.oneof(bytes, damaged, damaged), (input) => {
      try {
        decodeMessage(input);
      } catch (error) {
        assert.ok(error instanceof DiameterError, error);
        assert.equal(decodeMessage(errorAnswer(input, identity, error)).avps.resultCode, error.resultCode);
      }
    }),
    { ...RUNS, numRuns: 2000 },
  );
});

test("each fault has its result code and names its AVP", () => {
  let nested = {};
  for (let i = 0; i <= MAX_NESTING; i++) nested = { ambr: nested };
  for (const [avps, resultCode, text] of [
    [{ other: [raw(268, [1, 2])] }, ResultCode.invalidAvpLength, /Result-Code/],
    [{ other: [raw(1, [0xff])] }, ResultCode.invalidAvpValue, /User-Name/],
    [{ other: [raw(257, [0, 1, 2])] }, ResultCode.invalidAvpValue, /Host-IP-Address/],
    [{ userName: "1", other: [raw(1, "2")] }, ResultCode.avpOccursTooManyTimes, /User-Name/],
    [nested, ResultCode.invalidAvpValue, /AMBR is nested/],
  ]) {
    assert.throws(() => decodeMessage(air(avps)), { code: "malformed", resultCode, message: text });
  }
});

test("the encoder refuses what does not fit", () => {
  const fill = (length) => air({ proxyState: Buffer.alloc(length) });
  assert.equal(fill(MAX_MESSAGE_BYTES - 28).length, MAX_MESSAGE_BYTES);
  assert.throws(() => fill(MAX_MESSAGE_BYTES - 27), { code: "limit-exceeded" });
  assert.throws(() => air({ userName: "é".repeat(MAX_MESSAGE_BYTES / 2) }), { code: "limit-exceeded" });
  assert.throws(() => air({ resultCode: -1 }), { code: "invalid-argument" });
  assert.throws(() => air({ hostIpAddress: ["home"] }), { code: "invalid-argument" });
});

test("an answer echoes the ids, the session and Proxy-Info in order", () => {
  const proxyInfo = ["b", "a"].map((name) => ({ proxyHost: name, proxyState: Buffer.from(name) }));
  const request = { ...header, avps: { sessionId: "s;1", userName: "1", proxyInfo } };
  assert.deepEqual(decodeMessage(answerTo(request, identity, {})), {
    ...header,
    request: false,
    avps: { sessionId: "s;1", resultCode: 2001, authSessionState: 1, ...identity, proxyInfo },
  });
  assert.equal(decodeMessage(answerTo(request, identity, { resultCode: ResultCode.tooBusy })).error, true);
});

test("an error answer echoes what it can of a request that does not decode", () => {
  const proxyInfo = [{ proxyHost: "relay" }];
  const request = air({ sessionId: "s;2", other: [raw(268, [1])], proxyInfo });
  const error = new DiameterError(5001, "no such user", { experimental: true, failedAvp: { userName: "1" } });
  const { avps } = decodeMessage(errorAnswer(request, identity, error, { ulaFlags: 1 }));
  assert.deepEqual(resultOf(avps), { code: 5001, experimental: true });
  assert.deepEqual(
    [avps.sessionId, avps.proxyInfo, avps.failedAvp, avps.ulaFlags],
    ["s;2", proxyInfo, [{ userName: "1" }], 1],
  );
  const huge = air({ sessionId: "s".repeat(MAX_MESSAGE_BYTES - 28) });
  assert.equal(decodeMessage(errorAnswer(huge, identity, error)).avps.errorMessage, "no such user");
  assert.throws(() => resultOf({}), { resultCode: ResultCode.missingAvp });
});

test("framing does not depend on how the stream is split", () => {
  fc.assert(
    fc.property(
      some(message),
      some(fc.oneof(fc.integer({ min: 1, max: 5 }), fc.integer({ min: 1, max: 400 }))),
      (messages, sizes) => {
        const sent = messages.map(encodeMessage);
        const stream = Buffer.concat(sent);
        const received = [];
        const framer = new Framer((frame) => received.push(frame));
        for (let at = 0, i = 0; at < stream.length; at += sizes[i++ % sizes.length]) {
          framer.push(stream.subarray(at, at + sizes[i % sizes.length]));
        }
        assert.deepEqual(received, sent);
        assert.equal(framer.midMessage, false);
      },
    ),
    RUNS,
  );
});

test("the framer refuses a bad version or length from the first four bytes", () => {
  for (const [hex, resultCode] of [
    ["02000014", 5011],
    ["01000013", 5015],
    ["01100004", 5015],
  ]) {
    assert.throws(() => new Framer(assert.fail).push(Buffer.from(hex, "hex")), { resultCode });
  }
});
