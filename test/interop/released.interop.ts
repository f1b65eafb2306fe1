import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { before, test } from "node:test";
import { fileURLToPath, pathToFileURL } from "node:url";
import { parseAddress } from "../../src/core/address.ts";
import { Command } from "../../src/wire/diameter/dictionary.ts";
import * as present from "../support/cli.ts";
import { connectMme, eventually, result } from "../support/s6a.ts";

const RELEASE = "2149002";
const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const [FIRST, SECOND] = ["001010000000001", "001010000000002"];

/** The release's own way to run its command. */
let released;
before(async () => {
  const folder = present.tempFolder();
  const archive = execFileSync("git", ["archive", RELEASE], { cwd: ROOT, maxBuffer: 2 ** 28 });
  execFileSync("tar", ["-x", "-C", folder], { input: archive });
  symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules"));
  released = await import(pathToFileURL(join(folder, "test/support/cli.ts")).href);
});

/** A new home, on a database that the release made. */
async function upgradedHome(t, policy = "") {
  const cwd = present.tempFolder();
  async function run(version, line) {
    const { status, stdout, stderr } = await version.muster(line.trim().split(" "), { cwd });
    assert.equal(status, 0, stderr);
    return stdout;
  }
  async function start(version, line) {
    const server = await version.startMuster(`${line} --listen 127.0.0.1:0`.split(" "), { cwd });
    t.after(() => server.stop("SIGKILL"));
    return server;
  }
  await run(released, "subscribers generate --count 6 --db home.db");
  await run(released, `groups create meters --imsi-prefix 00101 --db home.db ${policy}`);
  await run(released, "groups credentials meters --out meters.jsonl --db home.db");
  return { cwd, run, start, home: await start(present, "home --db home.db") };
}

for (const age of ["released", "present"]) {
  test(`released devices attach at the ${age} serving node and a new home, until they are removed`, async (t) => {
    const { cwd, run, start, home } = await upgradedHome(t);
    const serving = await start({ released, present }[age], `serving --home ${home.address} --state serving.db`);
    async function admitted(protocols) {
      const line = `fleet --serving ${serving.address} --credentials meters.jsonl --protocol ${protocols} --json`;
      const { stdout, stderr } = await released.muster(`${line} --retransmit 500 --attempts 2`.split(" "), { cwd });
      return { counts: JSON.parse(stdout).map(({ authenticated }) => authenticated), stderr };
    }
    assert.deepEqual((await admitted("all")).counts, Array(7).fill(6));

    const last = JSON.parse(readFileSync(join(cwd, "meters.jsonl"), "utf8").match(/.+/g).at(-1)).imsi;
    await run(present, `subscribers remove ${last} --db home.db`);
    const waiting = async () => JSON.parse(await run(present, "deliveries list --json --db home.db"));
    await eventually(async () => (await waiting()).items.length === 0, "every delivery");
    const { counts, stderr } = await admitted("eps-aka,tree-aka,se-aka,rb-aka,lease-aka");
    assert.deepEqual(counts, Array(5).fill(5));
    assert.match(stderr, new RegExp(last));
  });
}

test("a released edge stocks from a new home, and passes on its CLR and IDR", async (t) => {
  const { run, start, home } = await upgradedHome(t, "--protocol eps-aka --prefetch 4");
  const edge = await start(released, `edge --home ${home.address} --state edge.db`);
  const mme = await connectMme(t, parseAddress(edge.address));
  const sent = (kind, imsi) => mme.incoming.some(({ command, avps }) => command === kind && avps.userName === imsi);
  for (const imsi of [FIRST, SECOND]) {
    assert.deepEqual([result(await mme.air(imsi)), result(await mme.ulr(imsi))], [2001, 2001]);
    await eventually(async () => /mme\.test/.test(await run(present, `subscribers show ${imsi} --db home.db`)));
  }
  await run(present, `subscribers remove ${FIRST} --db home.db`);
  await eventually(() => sent(Command.cancelLocation, FIRST), "the CLR");
  await eventually(async () => result(await mme.air(FIRST)) === "3gpp-5001", "the refusal");
  await run(present, `subscribers profile ${SECOND} --apn cameras --db home.db`);
  await eventually(() => sent(Command.insertSubscriberData, SECOND), "the IDR");

  await home.stop();
  assert.equal(result(await mme.air("001010000000003")), 2001);
});
