import assert from "node:assert/strict";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { runWithSctp } from "../support/sctp-kernel.ts";

test("every case passes over the kernel's SCTP", async (t) => {
  const output = await runWithSctp(fileURLToPath(new URL("sctp-cases.ts", import.meta.url)));
  for (const line of output.match(/^(not )?ok .*/gm) ?? []) t.diagnostic(line);
  assert.ok(/^# pass [1-9]\d*\n# fail 0\n# cancelled 0$/m.test(output), output);
});
