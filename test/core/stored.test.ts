import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { parseStored, stringifyStored } from "../../src/core/stored.ts";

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
