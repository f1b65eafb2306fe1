import assert from "node:assert/strict";
import { test } from "node:test";
import { muster } from "../support/cli.ts";
import { sweep } from "../support/sweeps.ts";

async function run(line) {
  const { status, stdout, stderr } = await muster(["run", "--json", ...line.split(" ")]);
  assert.equal(status, 0, stderr);
  return JSON.parse(stdout);
}

test("a burst over sockets costs a request a device with eps-aka, and one with tree-aka", async () => {
  const results = await run("--protocol eps-aka,tree-aka --devices 1000 --group-size 1000 --arrival burst");
  assert.deepEqual(
    results.map(({ protocol, authenticated, failed, homeRequests }) => [protocol, authenticated, failed, homeRequests]),
    [
      ["eps-aka", 1000, 0, 1000],
      ["tree-aka", 1000, 0, 1],
    ],
  );
});

test("everyone gets in over sockets that lose one PDU in ten", async () => {
  const results = await run("--protocol eps-aka,tree-aka --devices 50 --loss 0.1 --retransmit 50 --home-rtt 0");
  assert.deepEqual(
    results.map(({ authenticated }) => authenticated),
    [50, 50],
  );
});

test("a seed repeats a simulated run, and another seed does not", async () => {
  const chosen = sweep("eps-aka,lease2-aka", "all");
  const line = `--protocol ${chosen} --simulate --devices 40 --group-size 20 --loss 0.2 --arrival beta --seed`;
  const runs = await Promise.all([7, 7, 8].map((seed) => run(`${line} ${seed}`)));
  const [first, same, other] = runs.map((results) => results.map(({ wallMs, ...rest }) => rest));
  assert.deepEqual(first, same);
  assert.notDeepEqual(first, other);
});

test("a narrow backhaul delays eps-aka by the time that its bytes take", async () => {
  const [result] = await run("--simulate --protocol eps-aka --devices 100 --home-rate 64000 --home-rtt 0");
  // About half of the bytes go each way. A twentieth are reports, which no attach waits for.
  assert.ok(result.latencyMs.max > (0.45 * result.homeBytes * 8000) / 64_000);
});

test("devices that cannot get in are named, and the command fails", async () => {
  const { status, stdout, stderr } = await muster("run --protocol eps-aka --simulate --devices 2 --loss 1".split(" "));
  assert.equal(status, 1);
  assert.match(stdout, /0 of 2/);
  assert.match(stderr, /001010000000001: no answer/);
});

test("a wrong call exits 2 and names the cause", async () => {
  for (const [args, cause] of [
    ["--protocol nope", /no protocol "nope"/],
    ["--loss 2", /from 0 to 1/],
    ["--set tree-aka.depth=99", /tree-aka\.depth/],
  ]) {
    const { status, stderr } = await muster(["run", ...args.split(" ")]);
    assert.equal(status, 2);
    assert.match(stderr, cause);
  }
});
