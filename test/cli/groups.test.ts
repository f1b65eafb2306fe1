import assert from "node:assert/strict";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, it } from "node:test";
import { parseCredentials } from "../../src/protocols/shared/credentials.ts";
import { openStore } from "../../src/store/open.ts";
import { fleet, imsiOf, subscriber } from "../store/suite.ts";
import { muster, tempFolder } from "../support/cli.ts";

/** Twenty subscribers, of whom the first ten are in the group "meters". */
async function workspace(flags = "") {
  const cwd = tempFolder();
  const store = await openStore({ db: join(cwd, "home.db"), keyFile: join(cwd, "home.db.key"), create: true });
  await store.putSubscribers(fleet(20));
  await store.close();
  const run = (line) => muster(["groups", ...line.trim().split(" "), "--db", "home.db"], { cwd });
  const ok = async (line) => {
    const { status, stdout, stderr } = await run(line);
    assert.equal(status, 0, stderr);
    return stdout;
  };
  const fails = async (line, expected, message) => {
    const { status, stderr } = await run(line);
    assert.equal(status, expected, stderr);
    assert.match(stderr, message);
  };
  assert.match(await ok(`create meters --imsi-prefix ${imsiOf(0).slice(0, -1)} ${flags}`), /10 members/);
  return { cwd, ok, fails };
}

describe("muster groups", { concurrency: 2 }, () => {
  it("adds, removes, rekeys and deletes", async () => {
    const { ok, fails } = await workspace();
    assert.match(await ok(`add meters ${imsiOf(10)} ${imsiOf(11)} ${imsiOf(0)}`), /Added 2 members/);
    assert.match(await ok(`remove meters ${imsiOf(3)}`), /Removed 1 member /);
    await ok("rekey meters");
    const [{ gid, policy, ...rest }] = JSON.parse(await ok("list --json"));
    assert.deepEqual(rest, { name: "meters", size: 11, slots: 12, version: 4 });
    assert.match(await ok("show meters"), new RegExp(`GID +│ ${gid}[^]*${policy.grantSeconds}`));
    await ok("delete meters");
    await fails("show meters", 1, /no group "meters"/);
  });

  it("changes only the named parts of a policy, and none on a wrong call", async () => {
    const { ok, fails } = await workspace("--protocol tree-aka --serving-networks 00101,999070");
    await ok("policy meters --grant-seconds 600 --set tree-aka.depth=3");
    await fails("policy meters --grant-seconds 5 --set tree-aka.nonsense=1", 2, /nonsense/);
    const { settings, ...rest } = JSON.parse(await ok("policy meters --json"));
    assert.deepEqual(rest, { protocols: ["tree-aka"], servingNetworks: ["00101", "999070"], grantSeconds: 600 });
    assert.equal(settings["tree-aka"].depth, 3);
  });

  it("refuses a selection that is empty, taken or not given", async () => {
    const { fails } = await workspace();
    await fails("create lamps --imsi-prefix 99999", 1, /no subscriber's IMSI starts with 99999/);
    await fails("create lamps --imsi-prefix 00101", 1, /already in group "meters"/);
    await fails("add meters", 2, /either IMSIs or --imsi-prefix/);
  });

  it("writes credentials to a private file, which a failure leaves alone", async () => {
    const { cwd, ok, fails } = await workspace();
    await ok("credentials meters --out meters.jsonl");
    await fails("credentials meters --out meters.jsonl --protocol nonsense", 2, /nonsense/);
    await fails("credentials meters --out home.db.key", 2, /would replace/);
    const path = join(cwd, "meters.jsonl");
    const all = readFileSync(path, "utf8").trimEnd().split("\n").map(parseCredentials);
    assert.deepEqual([all.length, all[4].imsi, all[4].key], [10, imsiOf(4), subscriber(4).key]);
    assert.equal(statSync(path).mode & 0o777, 0o600);
    assert.ok(!readdirSync(cwd).some((name) => name.endsWith(".tmp")));
    assert.equal((await ok("credentials meters")).trimEnd().split("\n").length, 10);
  });
});
