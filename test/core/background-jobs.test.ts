import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";
import { BackgroundJobs } from "../../src/core/background-jobs.ts";
import { systemEnv } from "../../src/core/env.ts";
import { silent } from "../../src/core/log.ts";

test("without a log, a host program's callback that fails becomes a process warning", async () => {
  new BackgroundJobs(systemEnv, silent).guarded(() => Promise.reject(new Error("no such meter")));
  const [warning] = await once(process, "warning");
  assert.match(warning.message, /no such meter/);
});
