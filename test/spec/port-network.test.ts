// The device in examples/firmware as a process of its own, against real servers over UDP.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { after, before, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { parseCredentials } from "../../examples/firmware/credentials.js";
import { softwareCard } from "../../src/device/index.ts";
import { startServing as embedServing } from "../../src/serving/index.ts";
import { muster, startMuster, tempFolder } from "../support/cli.ts";

const MAIN = fileURLToPath(new URL("../../examples/firmware/main.js", import.meta.url));
const cwd = tempFolder();
const options = { cwd, env: { MUSTER_DB: "home.db" } };
const file = join(cwd, "device.json");
const state = () => JSON.parse(readFileSync(file, "utf8")).protocols["lease2-aka"];
const PIN = "4321";
let members;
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

/** Starts the device. If it has a card, this process is the reader. */
function start(args, card?) {
  const env = { ...process.env, CARD_PIN: PIN };
  const child = spawn(process.execPath, [MAIN, "--serving", serving.address, ...args], { env, timeout: 100_000 });
  const run = {
    output: "",
    stop: () => child.kill(),
    done: once(child, "close").then(([status]) => ({ status, output: run.output })),
  };
  for (const input of [child.stdout, child.stderr]) {
    createInterface({ input }).on("line", async (line) => {
      if (!line.startsWith("card ")) run.output += `${line}\n`;
      else child.stdin.write(`${(await card.transmit(Buffer.from(line.slice(5), "hex"))).toString("hex")}\n`);
    });
  }
  return run;
}

const device = (...args) => start(["--credentials", file, ...args]);
const withCard = (card, name, ...args) => start(["--card", "--credentials", join(cwd, name), ...args], card).done;
const rootIn = (name) => JSON.parse(readFileSync(join(cwd, name), "utf8")).root.$hex;
const ATTACHED = { status: 0, output: "attached\nleft\n" };

const attachesAndLeaves = async (...args) => assert.deepEqual(await device(...args).done, ATTACHED);

before(async () => {
  await operator("subscribers generate --count 3");
  await operator("groups create meters --imsi-prefix 00101");
  const lines = (await operator("groups credentials meters")).trim().split("\n");
  writeFileSync(file, lines[1]);
  members = lines.map(parseCredentials).map(({ imsi, key }) => ({ imsi, key }));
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

test("a host program gets its data and answers it, short or in segments", async (t) => {
  const onMessage = (session, data) => session.send(data.toString().toUpperCase());
  const host = await embedServing({ home: home.address, listen: "127.0.0.1:0", onMessage });
  t.after(() => host.close());
  const texts = ["hello", "long".repeat(5000)];
  const run = device("--serving", host.address, "--listen", "90", ...texts.flatMap((text) => ["--send", text]));
  t.after(run.stop);
  await until(() => run.output.split("\n").length === 4);
  assert.equal(run.output, `attached\n${texts.map((text) => `received "${text.toUpperCase()}"\n`).join("")}`);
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

test("with only a card it enrols once, and again when another device has taken its place", async () => {
  const card = softwareCard(members[0]);
  assert.deepEqual(await withCard(card, "a.json", "--send", "hello"), ATTACHED);
  const root = rootIn("a.json");
  assert.deepEqual(await withCard(card, "a.json"), ATTACHED);
  assert.equal(rootIn("a.json"), root);

  assert.deepEqual(await withCard(card, "b.json"), ATTACHED);
  // Its assigned identity would bring a Challenge under the other root, and 30 s of waiting before the first Miss.
  const displaced = JSON.parse(readFileSync(join(cwd, "a.json"), "utf8"));
  displaced.protocols["lease2-aka"].assigned = [];
  writeFileSync(join(cwd, "a.json"), JSON.stringify(displaced));
  assert.deepEqual(await withCard(card, "a.json"), ATTACHED);
  assert.notEqual(rootIn("a.json"), root);
});

test("it enrols under home's key, from a card that has a PIN and is ahead of home", async () => {
  const homeKey = (await operator("keys public")).trim();
  const { imsi, key } = members[2];
  const inner = softwareCard({ imsi, key, pin: PIN, sqnArray: Array(32).fill(1000) });
  const instructions = [];
  const card = {
    transmit(apdu) {
      instructions.push(apdu[1]);
      return inner.transmit(apdu);
    },
  };
  assert.deepEqual(await withCard(card, "c.json", "--home-key", homeKey), ATTACHED);
  assert.deepEqual(
    instructions.filter((octet) => octet === 0x20 || octet === 0x88),
    [0x20, 0x20, 0x88, 0x88],
  );

  const refused = await withCard(card, "d.json", "--home-key", `1:${"09".repeat(32)}`);
  assert.deepEqual(refused, { status: 1, output: "enrolment refused: home cannot read the claim\n" });
});

test("a card with another K is called foreign", async () => {
  const card = softwareCard({ imsi: members[0].imsi, key: members[2].key });
  assert.deepEqual(await withCard(card, "e.json"), { status: 1, output: "the card is foreign to this home\n" });
});
