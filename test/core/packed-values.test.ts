import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { PackedValues } from "../../src/core/packed-values.ts";

const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 2 },
    fc.constantFrom(null, true, false, 2 ** 28 - 1, 2 ** 28, "é".repeat(600_000)),
    fc.nat(),
    fc.double(),
    fc.string({ unit: "grapheme", maxLength: 300, size: "max" }),
    fc.uint8Array({ maxLength: 300, size: "max" }).map((bytes) => Buffer.from(bytes)),
    fc.array(tie("value"), { maxLength: 4 }),
    fc.dictionary(fc.stringMatching(/^[a-z0-9]*$/), tie("value"), { maxKeys: 4, noNullPrototype: true }),
  ),
}));

test("packed values read back as a plain array's do, however they grow and shrink", () => {
  const writes = fc.array(fc.tuple(fc.nat(), value), { maxLength: 30 });
  const property = fc.property(writes, (steps) => {
    const packed = new PackedValues();
    const plain = [];
    for (const [place, item] of steps) {
      const index = place % (plain.length + 1);
      packed.set(index, item);
      plain[index] = item;
    }
    assert.deepEqual(
      Array.from({ length: packed.length }, (_, index) => packed.get(index)),
      plain,
    );
  });
  fc.assert(property, { seed: 1, numRuns: 30 });
});

test("a packed value is a copy, without its undefined fields", () => {
  const packed = new PackedValues();
  packed.set(0, { key: Buffer.of(1, 2), none: undefined });
  packed.get(0).key.fill(0);
  assert.deepEqual(packed.get(0), { key: Buffer.of(1, 2) });
});
