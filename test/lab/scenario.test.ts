import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { contenderNamed } from "../../src/lab/contenders.ts";
import { runProtocol } from "../../src/lab/run.ts";
import { simpleScenario } from "../../src/lab/scenario.ts";
import { Timeline } from "../../src/lab/timeline.ts";
import { muster, tempFolder } from "../support/cli.ts";

const run = (name, devices, changes) => runProtocol(contenderNamed(name), simpleScenario(devices, changes));

test("a fleet that roams needs one lease in each network, and none on its return", async () => {
  const { authenticated, homeRequests } = await run("lease-aka", 5, {
    rounds: 3,
    networks: ["00102", "00103", "00102"],
  });
  assert.deepEqual([authenticated, homeRequests], [15, 2]);
});

test("an outage holds up the devices that need home, for as long as it lasts", async () => {
  const outage = {
    rounds: 2,
    intervalMs: 100_000,
    outages: [
      { fromMs: 90_000, toMs: 130_000 },
      { fromMs: 95_000, toMs: 160_000 },
    ],
  };
  const [standard, leased] = [await run("eps-aka", 5, outage), await run("lease-aka", 5, outage)];
  assert.deepEqual([standard.authenticated, leased.authenticated], [10, 10]);
  assert.ok(standard.latencyMs.p99 > 60_000);
  assert.ok(leased.latencyMs.max < 200);
});

test("a timeline keeps its totals however long the run", () => {
  const timeline = new Timeline();
  timeline.start(1000);
  for (let at = 0; at < 5000; at++) timeline.attached(1000 + at * at);
  const moments = timeline.moments();
  assert.ok(moments.length <= 513);
  assert.equal(moments.at(-1).attached, 5000);
  for (const { seconds, attached } of moments.slice(0, -1))
    assert.equal(attached, Math.ceil(Math.sqrt(seconds * 1000)));
});

for (const name of ["power-cut", "roaming", "satellite"]) {
  test(`the ${name} scenario runs, and flags override it`, async () => {
    const { stdout, stderr } = await muster(
      `run --scenario ${name} --devices 4 --protocol lease2-aka --json`.split(" "),
    );
    assert.equal(stderr, "");
    const [{ devices, rounds, authenticated }] = JSON.parse(stdout);
    assert.deepEqual([devices, authenticated], [4, 4 * rounds]);
  });
}

test("a scenario takes lists, and a wrong one is refused with its line", async () => {
  const cwd = tempFolder();
  const withFile = (text) => {
    writeFileSync(join(cwd, "s.yaml"), text);
    return muster(["run", "--scenario", "s.yaml", "--json"], { cwd });
  };
  const { stdout } = await withFile("protocol: [tree-aka]\ndevices: 8\nsimulate: true\nset: [tree-aka.depth=2]\n");
  assert.equal(JSON.parse(stdout)[0].homeRequests, 4);
  for (const [text, cause] of [
    ["name: x\ndevices: many\n", /s.yaml, line 2: devices: Give a whole number/],
    ["name: x\rdevices: many\r", /line 2: devices/],
    [Buffer.from("name: H\xe4fen\n", "latin1"), /not UTF-8/],
    ["pcap: elsewhere.pcap\n", /line 1: pcap: no such setting/],
    ["simulate: true\noutages: [9-3]\n", /line 2: outages: Write FROM-TO/],
    ["networks: [00102]\n", /need --simulate/],
  ]) {
    const { status, stderr } = await withFile(text);
    assert.equal(status, 2);
    assert.match(stderr, cause);
  }
});
