import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { includesSlot, latestIn, markSlots, rangesOf, unionOf } from "../../src/protocols/shared/slots.ts";

const SLOTS = 24;
const slot = fc.nat(SLOTS - 1);
const slots = fc.array(slot, { maxLength: 2 * SLOTS, size: "max" });

function assertOrdered(ranges, gap) {
  let free = 0;
  for (const { first, count } of ranges) {
    assert.ok(first >= free && count > 0);
    free = first + count + gap;
  }
}

test("ranges hold exactly their slots, and are as few as can be", () => {
  const property = fc.property(slots, (chosen) => {
    const ranges = rangesOf(chosen);
    assertOrdered(ranges, 1);
    for (let each = 0; each <= SLOTS; each++) assert.equal(includesSlot(ranges, each), chosen.includes(each));
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test("revisions by range agree with one revision for each slot", () => {
  const property = fc.property(fc.array(slots), slot, slot, (marks, from, more) => {
    const revisions = [];
    const plain = Array(SLOTS).fill(0);
    for (const [at, chosen] of marks.entries()) {
      markSlots(revisions, rangesOf(chosen), at + 1);
      for (const each of chosen) plain[each] = at + 1;
      assertOrdered(revisions, 0);
      for (const [each, revision] of plain.entries()) assert.equal(latestIn(revisions, each), revision);
      assert.equal(latestIn(revisions, from, from + more + 1), Math.max(...plain.slice(from, from + more + 1)));
    }
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test("a union of ranges is the ranges of all their slots", () => {
  const property = fc.property(fc.array(fc.record({ first: slot, count: fc.nat(6) })), (ranges) => {
    const before = structuredClone(ranges);
    const all = ranges.flatMap(({ first, count }) => Array.from({ length: count }, (_, at) => first + at));
    assert.deepEqual(unionOf(ranges), rangesOf(all));
    assert.deepEqual(structuredClone(ranges), before);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});
