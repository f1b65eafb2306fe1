import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { protocols } from "../../src/protocols/registry.ts";
import { Reassembler, split } from "../../src/wire/nas/segment.ts";
import { common } from "../../src/wire/vocabulary.ts";

const buffer = (options) => fc.uint8Array(options).map((bytes) => Buffer.from(bytes));

function arbitrary(shape) {
  switch (shape.kind) {
    case "uint":
      return fc.integer({ min: 0, max: 2 ** (8 * shape.bytes) - 1 });
    case "flag":
      return fc.boolean();
    case "octets":
      return buffer({ minLength: shape.length, maxLength: shape.length });
    case "bytes":
      return buffer({ maxLength: 300, size: "max" });
    case "imsi":
      return fc.stringMatching(/^[0-9]{6,15}$/);
    case "optional":
      return fc.option(arbitrary(shape.of), { nil: undefined });
    case "list":
      return fc.array(arbitrary(shape.of), { maxLength: 3 });
    default:
      return record(Object.entries(shape.fields));
  }
}

const record = (entries) =>
  fc
    .record(Object.fromEntries(entries.map(([name, shape]) => [name, arbitrary(shape)])))
    .map((value) => Object.fromEntries(Object.entries(value).filter(([, item]) => item !== undefined)));

const RUNS = { seed: 1, numRuns: 30 };

for (const { name, messages, exchanges } of [common, ...protocols.map(({ vocabulary }) => vocabulary)]) {
  for (const message of messages) {
    test(`${name} ${message.name} survives a round trip, and is malformed when cut or padded`, () => {
      fc.assert(
        fc.property(arbitrary(message.shape), fc.nat(), (value, cut) => {
          const pdu = message.encode(value);
          assert.deepEqual(message.decode(pdu), { ...value, type: message.name });
          assert.throws(() => message.decode(pdu.subarray(0, cut % pdu.length)), { code: "malformed" });
          assert.throws(() => message.decode(Buffer.concat([pdu, Buffer.of(0)])), { code: "malformed" });
        }),
        RUNS,
      );
    });
  }
  for (const exchange of exchanges) {
    test(`${exchange.name} survives a round trip`, () => {
      for (const set of [exchange.request, exchange.answer]) {
        const values = record(set.avps.map((avp) => [avp.name, avp.shape]));
        fc.assert(
          fc.property(values, (value) => assert.deepEqual(set.decode(set.encode(value, 99), 99), value)),
          RUNS,
        );
      }
    });
  }
}

test("no two messages or AVPs share a number", () => {
  const vocabularies = [common, ...protocols.map(({ vocabulary }) => vocabulary)];
  const keys = vocabularies.flatMap(({ messages }) => messages.map(({ key }) => key));
  const avps = vocabularies.flatMap(({ exchanges }) => exchanges.flatMap((e) => [...e.request.avps, ...e.answer.avps]));
  for (const numbers of [keys, avps.map(({ code }) => code)]) assert.equal(new Set(numbers).size, numbers.length);
});

test("segments join in any order, and what is held is bounded and expires", () => {
  const whole = Buffer.alloc(5000, "muster");
  const parts = [];
  split(whole, (part) => parts.push(part));
  const joined = (reassembler, times) => parts.toReversed().map((part, at) => reassembler.add(1, part, times(at)));
  assert.deepEqual(joined(new Reassembler(), () => 0).at(-1), whole);
  assert.equal(joined(new Reassembler(3), () => 0).at(-1), undefined);
  assert.equal(joined(new Reassembler(), (at) => at * 30_000).at(-1), undefined);
});
