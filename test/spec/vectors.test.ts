import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { lease2Vectors } from "./lease2-vectors.ts";

const FILE = new URL("../../docs/spec/vectors.json", import.meta.url);

test("the published vectors are what the real roles send", async () => {
  const vectors = await lease2Vectors();
  if (process.env.MUSTER_WRITE_VECTORS) writeFileSync(FILE, `${JSON.stringify(vectors, undefined, 2)}\n`);
  assert.deepEqual(vectors, JSON.parse(readFileSync(FILE, "utf8")));
});
