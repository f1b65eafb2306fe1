// The device in examples/firmware as a process of its own, against real servers over UDP.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { muster, startMuster, tempFolder } from "../support/cli.ts";

const MAIN = fileURLToPath(new URL("../../examples/firmware/main.js", import.meta.url));
const cwd = tempFolder();
const options = { cwd, env: { MUSTER_DB: "home.db" } };
const file = join(cwd, "device.json");
const state = () => JSON.parse(readFileSync(file, "utf8")).protocols["lease2-aka"];
let home;
let serving;

async function operator(command) {
  const { status, stdout, stderr } = await muster(command.split(" "), options);
  assert.equal(status, 0, stderr);
  return stdout;
}

async function until(condition) {
  for (let n = 0; n < 3000 && !(await condition()); n++) await sleep(20);
  assert.ok(await condition(), `still false: ${condition}`);
}

async function startServing() {
  const args = ["--home", home.address, "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"];
  serving = await startMuster(["serving", ...args], options);
  await until(async () => (await metric("muster_home_connected")) === 1);
}

async function metric(name) {
  const [, address] = /"http":"([^"]+)"/.exec(serving.output.stderr);
  const lines = (await (await fetch(`http://${address}/metrics`)).text()).split("\n");
  return Number(lines.find((line) => line.startsWith(`${name} `)).slice(name.length));
}

function device(...args) {
  const all = [MAIN, "--credentials", file, "--serving", serving.address, ...args];
  const child = spawn(process.execPath, all, { timeout: 100_000 });
  const run = { output: "", done: once(child, "close").then(([status]) => ({ status, output: run.output })) };
  for (const stream of [child.stdout, child.stderr])
    stream.on("data", (text) => {
      run.output += text;
    });
  return run;
}

const attachesAndLeaves = async (...args) =>
  assert.deepEqual(await device(...args).done, { status: 0, output: "attached\nleft\n" });

before(async () => {
  await operator("subscribers generate --count 3");
  await operator("groups create meters --imsi-prefix 00101");
  writeFileSync(file, (await operator("groups credentials meters")).split("\n")[1]);
  home = await startMuster(["home", "--listen", "127.0.0.1:0", "--transport", "tcp"], options);
  await startServing();
});
after(() => Promise.all([serving?.stop(), home?.stop()]));

test("it attaches, sends data and leaves", async () => {
  await attachesAndLeaves("--send", "hello", "--send", "x".repeat(5000));
  await until(async () => (await metric("muster_sessions")) === 0);
  for (const [event, count] of Object.entries({ attached: 1, malformed: 0, unexpected: 0 })) {
    assert.equal(await metric(`muster_attach_events_total{event="${event}"}`), count, event);
  }
});

test("after its restart it spends the stored identity, even with a lost clock", async () => {
  const earlier = state();
  await attachesAndLeaves("--lost-clock");
  assert.notDeepEqual(state().assigned, earlier.assigned);
  assert.deepEqual(state().counters, earlier.counters);
});

test("it attaches to a serving node that has restarted with nothing", async () => {
  await serving.stop();
  await startServing();
  await attachesAndLeaves();
});

test("a rekey makes it attach again under the new keys, and a removal ends that", async () => {
  const { keyVersion } = state().term;
  const run = device("--listen", "90");
  await until(() => run.output === "attached\n");
  await operator("groups rekey meters");
  await until(() => run.output === "attached\ndetached by the network\nattached\n");
  assert.ok(state().term.keyVersion > keyVersion);

  await operator("subscribers disable 001010000000002");
  assert.deepEqual(await run.done, { status: 0, output: "attached\ndetached by the network\n".repeat(2) });
  assert.deepEqual(await device().done, { status: 1, output: "Attach Reject #8\n" });
});
