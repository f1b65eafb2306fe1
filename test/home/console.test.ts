import assert from "node:assert/strict";
import { test } from "node:test";
import { PROTOCOLS } from "../../src/console/protocols.ts";
import { duration } from "../../src/console/words.ts";
import { consoleRoutes } from "../../src/ops/console.ts";
import { protocolNames } from "../../src/protocols/registry.ts";

test("the page and all that it names are served, under a policy that allows nothing inline or foreign", async () => {
  const app = consoleRoutes();
  const page = await app.request("/");
  const policy = page.headers.get("content-security-policy");
  assert.match(policy, /^default-src 'none';.*frame-ancestors 'none'/);
  assert.doesNotMatch(policy, /unsafe|\*|http/);
  const paths = [...(await page.text()).matchAll(/(?:src|href)="(.+?)"/g)].map(([, path]) => path);
  assert.equal(paths.length, 3);
  for (const path of paths) {
    const response = await app.request(`/${path}`);
    assert.ok(response.ok && (await response.text()).length > 200, path);
  }
});

test("the policy form offers every protocol", () => assert.deepEqual(PROTOCOLS, [...protocolNames]));

test("a time that is left is never rounded up", () => {
  assert.deepEqual(
    [0.9, 59.9, 3600, 86_399, 90_061].map((seconds) => duration(seconds)),
    ["0 s", "59 s", "1 h", "23 h 59 min", "1 d 1 h"],
  );
});
