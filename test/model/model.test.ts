import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { sequences } from "./sequences.ts";
import { Trial } from "./trial.ts";

const COUNT = Number(process.env.MUSTER_SEQUENCES ?? 10);
const FIRST_SEED = Number(process.env.MUSTER_SEED ?? 1);

test(`after each of ${COUNT} sequences of changes and faults, every node agrees with the store`, async () => {
  assert.ok(COUNT >= 1 && Number.isInteger(FIRST_SEED), "MUSTER_SEQUENCES and MUSTER_SEED are whole numbers");
  for (let seed = FIRST_SEED; seed < FIRST_SEED + COUNT; seed++) {
    const property = fc.asyncProperty(sequences, (sequence) => Trial.run(seed, sequence));
    const { failed, counterexample, errorInstance } = await fc.check(property, { seed, numRuns: 1, unbiased: true });
    if (!failed) continue;
    const [shrunk] = counterexample;
    if (process.env.MUSTER_TRACE) await Trial.run(seed, shrunk, console.log).catch(() => {});
    const steps = shrunk.steps.map((step) => `  ${JSON.stringify(step)}`).join("\n");
    const again = `MUSTER_SEED=${seed} MUSTER_SEQUENCES=1 MUSTER_TRACE=1 npm run test:model`;
    assert.fail(
      `seed ${seed}, with ${shrunk.protocol}:\n${steps}\n${errorInstance.stack}\nTo see each message: ${again}`,
    );
  }
});
