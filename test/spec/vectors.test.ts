import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { enrolmentVectors } from "./enrolment-vectors.ts";
import { lease2Vectors } from "./lease2-vectors.ts";

for (const [name, record] of Object.entries({ "vectors.json": lease2Vectors, "enrolment.json": enrolmentVectors })) {
  test(`${name} has what the real roles send`, async () => {
    const file = new URL(`../../docs/spec/${name}`, import.meta.url);
    const vectors = await record();
    if (process.env.MUSTER_WRITE_VECTORS) writeFileSync(file, `${JSON.stringify(vectors, undefined, 2)}\n`);
    assert.deepEqual(vectors, JSON.parse(readFileSync(file, "utf8")));
  });
}
