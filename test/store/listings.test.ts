import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { emptyStore } from "../key-files/files.ts";
import { fleet, POLICY } from "./suite.ts";

test("pages give exactly the subscribers that a filter matches, also where it must skip thousands", async (t) => {
  const store = await emptyStore(t);
  const msisdn = "00101";
  const detailsAt = (at) => ({ disabled: at > 2 && at < 4400, profile: at % 1500 === 0 ? { msisdn } : undefined });
  await store.putSubscribers(fleet(4500).map((each, at) => ({ ...each, details: detailsAt(at) })));
  const all = [];
  for await (const each of store.subscribers()) all.push(each);
  const members = new Set([1, 3000, 4399, 4450].map((at) => all[at].imsi));
  const { gid } = await store.createGroup("few", POLICY, { imsis: [...members] });
  assert.deepEqual(await store.totals(), { subscribers: 4500, groups: 1 });

  const filters = fc.record({
    gid: fc.constantFrom(undefined, gid),
    enabled: fc.constantFrom(undefined, true, false),
    search: fc.constantFrom(undefined, msisdn, "9", all[4400].imsi.slice(0, -2)),
    limit: fc.constantFrom(100, 999),
  });
  const property = fc.asyncProperty(filters, async (filter) => {
    const found = [];
    let after: string | undefined;
    do {
      const { items, next } = await store.findSubscribers({ ...filter, after });
      found.push(...items.map(({ imsi }) => imsi));
      after = next;
    } while (after);
    const { search = "" } = filter;
    const expected = all
      .filter(({ imsi, profile }) => imsi.startsWith(search) || profile?.msisdn === search)
      .filter(({ imsi, enabled }) => (!filter.gid || members.has(imsi)) && (filter.enabled ?? enabled) === enabled);
    assert.deepEqual(
      found,
      expected.map(({ imsi }) => imsi),
    );
  });
  await fc.assert(property, { seed: 1, numRuns: 25 });
});
