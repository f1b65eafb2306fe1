import assert from "node:assert/strict";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { createServer } from "node:net";
import { test } from "node:test";
import { setTimeout as delay } from "node:timers/promises";
import { muster, spawnMuster, tempFolder } from "../support/cli.ts";
import { eventually } from "../support/s6a.ts";

const leftIn = (folder) => readdirSync(folder).filter((name) => name.startsWith("muster-demo-"));
const answers = (url) => fetch(`${url}healthz`).then(Boolean, () => false);

function startDemo(flags, options = {}) {
  const folder = tempFolder();
  const demo = spawnMuster(["demo", "--every", "0.3", ...flags], { env: { TMPDIR: folder }, ...options });
  let read = 0;
  async function prints(pattern) {
    const find = () => pattern.exec(demo.output.stdout.slice(read));
    while (!find()) {
      const ended = await Promise.race([demo.done, delay(10)]);
      assert.ok(!ended, `it ended without printing ${pattern}: ${JSON.stringify(ended)}`);
    }
    const match = find();
    read += match.index + match[0].length;
    return match;
  }
  return { ...demo, folder, prints };
}

test("with the backhaul cut, only the devices that depend on home are out; a signal leaves nothing", async () => {
  const { child, done, folder, prints } = startDemo([], { stdin: true });
  const [, url, token] = await prints(/Console +(\S+)\s+Token +(\S+)/);
  const everyone = / up +40\/40 +20\/20 +10\/10 +0\/3\n/;
  await prints(everyone);
  const groups = await fetch(`${url}v1/groups`, { headers: { authorization: `Bearer ${token}` } });
  assert.match(await groups.text(), /"trackers"/);
  child.stdin.write("snip\ncut\n");
  await prints(/Type cut, mend or quit/);
  await prints(/ cut +40\/40 +20\/20 +0\/10 +0\/3\n/);
  child.stdin.write("\n");
  await prints(everyone);
  assert.equal(leftIn(folder).length, 1);
  child.kill("SIGINT");
  const { status, stderr } = await done;
  assert.deepEqual([status, stderr, leftIn(folder), await answers(url)], [0, "", [], false]);
});

test("with no input a timer cuts and mends, and home does not outlive a killed demo", async () => {
  const { child, prints } = startDemo(["--cut-every", "0.3"]);
  const [, url] = await prints(/Console +(\S+)\n/);
  await prints(/is cut[\s\S]*is mended/);
  child.kill("SIGKILL");
  await eventually(async () => !(await answers(url)), "home's end");
});

test("a port that is taken is named, and nothing is left", async (t) => {
  const taken = createServer().listen(0, "127.0.0.1");
  t.after(() => taken.close());
  await once(taken, "listening");
  const [folder, port] = [tempFolder(), String(taken.address().port)];
  const { status, stderr } = await muster(["demo", "--port", port], { env: { TMPDIR: folder } });
  assert.match(stderr, new RegExp(`^error: .*${port}`));
  assert.deepEqual([status, leftIn(folder)], [1, []]);
});
