import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { parseAddress } from "../../src/core/address.ts";
import { openStore } from "../../src/store/open.ts";
import { subscriber } from "../store/suite.ts";
import { startMuster, tempFolder } from "../support/cli.ts";
import { connectMme, eventually, result } from "../support/s6a.ts";

const ROLES = ["home", "edge", "serving"];

test("systemd finds no fault in the unit", () => {
  const units = ROLES.map((role) => `deploy/muster@${role}.service`);
  const { status, stderr } = spawnSync("systemd-analyze", ["verify", ...units], { encoding: "utf8" });
  assert.equal(status, 0, stderr);
  assert.doesNotMatch(stderr, /muster/);
});

test("the sample configurations work together, with certificates from the script, and after a renewal", async (t) => {
  const cwd = tempFolder();
  cpSync("deploy", cwd, { recursive: true });
  const issue = (...names) => execFileSync("./certificates.sh", ["tls", ...names], { cwd, stdio: "pipe" });
  issue("hss.example.org", "edge.example.org", "serving.example.org");
  assert.throws(() => issue("../outside"), /give a host name/);
  const store = await openStore({ db: join(cwd, "home.db"), create: true });
  await store.putSubscribers([subscriber(1)]);
  await store.close();
  async function start(role, ...flags) {
    const loopback = ["--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"];
    const server = await startMuster([role, "--config", `${role}.yaml`, ...loopback, ...flags], { cwd });
    t.after(() => server.stop());
    return server;
  }
  const home = await start("home", "--db", "home.db");
  const edge = await start("edge", "--home", home.address, "--state", "edge.db");
  const mme = await connectMme(t, parseAddress(edge.address));
  assert.equal(result(await mme.air(subscriber(1).imsi)), 2001);

  const before = readFileSync(join(cwd, "tls/hss.example.org.pem"));
  issue("hss.example.org");
  assert.notDeepEqual(readFileSync(join(cwd, "tls/hss.example.org.pem")), before);
  process.kill(home.pid, "SIGHUP");
  await eventually(() => home.output.stderr.includes('"reloaded"'));
  await start("serving", "--home", home.address, "--state", "serving.db");
  await eventually(() => /"serving.example.org".*peer connected/.test(home.output.stderr));
});
