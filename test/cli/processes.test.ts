import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { createSocket } from "node:dgram";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { protocolNames } from "../../src/protocols/registry.ts";
import { muster, startMuster, tempFolder } from "../support/cli.ts";

test("home, serving and fleet work as three processes, and again after each restarts", async () => {
  const cwd = tempFolder();
  const ok = async (line) => {
    const { status, stdout, stderr } = await muster(line.split(" "), { cwd });
    assert.equal(status, 0, stderr);
    return stdout;
  };
  const key = () => randomBytes(16).toString("hex");
  const rows = Array.from({ length: 20 }, (_, at) => `0010100000001${10 + at},${key()},${key()}\n`);
  writeFileSync(join(cwd, "keys.csv"), `imsi,k,opc\n${rows.join("")}`);
  await ok("subscribers import keys.csv --db home.db");
  await ok("groups create meters --db home.db --imsi-prefix 00101");
  await ok("groups credentials meters --db home.db --out meters.jsonl");

  const startHome = (at) => startMuster(["home", "--db", "home.db", "--listen", at], { cwd });
  let home = await startHome("127.0.0.1:0");
  const startServing = () =>
    startMuster(["serving", "--home", home.address, "--listen", "127.0.0.1:0", "--state", "serving.db"], { cwd });
  let serving = await startServing();
  const attach = async () => {
    const line = `fleet --serving ${serving.address} --credentials meters.jsonl --protocol all --retransmit 300 --json`;
    assert.deepEqual(
      JSON.parse(await ok(line)).map(({ protocol, authenticated }) => [protocol, authenticated]),
      protocolNames.map((name) => [name, 20]),
    );
  };
  await attach();

  const noise = createSocket("udp4");
  for (const length of [0, 3, 16, 40, 9000]) {
    await new Promise((sent) =>
      noise.send(Buffer.alloc(length, 2), Number(serving.address.split(":")[1]), "127.0.0.1", sent),
    );
  }
  noise.close();
  await home.stop("SIGKILL");
  home = await startHome(home.address);
  await attach();

  const stopped = await serving.stop();
  assert.equal(stopped.status, 0);
  assert.match(stopped.stderr, /"malformed":5/);
  serving = await startServing();
  await attach();
  await serving.stop();
  assert.equal((await home.stop()).status, 0);
});

test("fleet names the line of credentials that it cannot read, and quotes none of it", async () => {
  const cwd = tempFolder();
  writeFileSync(join(cwd, "bad.jsonl"), '\n{"k": secret');
  const { status, stderr } = await muster(["fleet", "--credentials", "bad.jsonl"], { cwd });
  assert.equal(status, 1);
  assert.match(stderr, /bad\.jsonl, line 2: these are not Muster credentials/);
  assert.doesNotMatch(stderr, /secret/);
});
