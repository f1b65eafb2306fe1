import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { PackedTexts } from "../../src/core/packed-texts.ts";
import { parseStored, stringifyStored } from "../../src/core/stored.ts";

test("a text packed holds what an array would, as texts grow and shrink", () => {
  const text = fc.tuple(fc.string({ unit: "grapheme" }), fc.constantFrom(0, 1, 40, 50_000));
  const property = fc.property(fc.array(fc.tuple(fc.nat(), text), { maxLength: 40 }), (writes) => {
    const packed = new PackedTexts();
    const array = [];
    for (const [at, [piece, times]] of writes) {
      const index = at % (array.length + 1);
      array[index] = piece.repeat(times);
      packed.set(index, array[index]);
    }
    assert.equal(packed.length, array.length);
    for (const [index, expected] of array.entries()) assert.ok(packed.get(index) === expected);
  });
  fc.assert(property, { seed: 1, numRuns: 40 });
});

test("stored values come back whole, bytes at any depth included, and storing leaves them as they were", () => {
  const bytes = fc.uint8Array().map((each) => Buffer.from(each));
  const leaf = fc.oneof(bytes, fc.integer(), fc.string(), fc.boolean(), fc.constant(null));
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      leaf,
      fc.array(tie("value"), { maxLength: 3 }),
      fc.record({ a: tie("value"), b: leaf }, { noNullPrototype: true }),
    ),
  }));
  fc.assert(
    fc.property(value, (stored) => assert.deepEqual(parseStored(stringifyStored(stored)), stored)),
    { seed: 1 },
  );
});
