import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, it } from "node:test";
import { muster, spawnMuster, tempFolder } from "../support/cli.ts";

const [IMSI, K, OPC] = ["001010000000001", "ab".repeat(16), "cd".repeat(16)];

function workspace() {
  const cwd = tempFolder();
  const options = (env) => ({ cwd, env: { MUSTER_DB: "home.db", ...env } });
  const run = (line, env) => muster(["subscribers", ...line.split(" ")], options(env));
  const ok = async (line, env) => {
    const { status, stdout, stderr } = await run(line, env);
    assert.equal(status, 0, stderr);
    return stdout;
  };
  const fails = async (line, expected, message, env) => {
    const { status, stdout, stderr } = await run(line, env);
    assert.deepEqual([status, stdout], [expected, ""]);
    assert.match(stderr, /^error: [^\n]+\n$/);
    assert.match(stderr, message);
  };
  writeFileSync(join(cwd, "keys.csv"), `imsi,k,opc,amf,sqn\n${IMSI},${K.toUpperCase()},${OPC},9001,4660\n`);
  return { cwd, options, ok, fails };
}

describe("muster subscribers", { concurrency: 2 }, () => {
  it("exports what it imported, and nothing of a file with a bad line", async () => {
    const { cwd, ok, fails } = workspace();
    assert.match(await ok("import keys.csv"), /1 added, 0 updated/);
    writeFileSync(join(cwd, "bad.csv"), `imsi,k,opc\n001010000000002,${K},${OPC}\n001010000000003,${K},12\n`);
    await fails("import bad.csv", 1, /bad.csv, line 3: OPc must be 32 hex digits/);
    const exported = JSON.parse(await ok("export --format json --with-keys"));
    assert.deepEqual(exported, [{ imsi: IMSI, k: K, opc: OPC, amf: "9001", sqn: 4660 }]);
    assert.equal(
      await ok("export --format csv"),
      `imsi,amf,sqn,algorithm,resBits,iterations,status,group,groupPolicy,profileJson\n${IMSI},9001,4660,milenage,,,enabled,,,\n`,
    );
  });

  it("disables, shows and removes, printing no key", async () => {
    const { ok, fails } = workspace();
    await ok("import keys.csv");
    await ok(`disable ${IMSI}`);
    const shown = {
      imsi: IMSI,
      enabled: false,
      algorithm: "milenage",
      amf: "9001",
      sqn: 4660,
      group: null,
      slot: null,
    };
    assert.deepEqual(JSON.parse(await ok(`show ${IMSI} --json`)), { ...shown, sessions: [], holders: [], waiting: [] });
    await ok(`enable ${IMSI}`);
    assert.match(await ok("list"), new RegExp(`${IMSI} │ enabled`));
    await ok(`remove ${IMSI}`);
    await fails(`show ${IMSI}`, 1, /no subscriber/);
  });

  it("two processes make one database at once; generate replaces nobody; a closed pipe is quiet", async () => {
    const { options, ok, fails } = workspace();
    await Promise.all([ok("generate --count 3000"), ok("generate --count 5 --first-imsi 999700000000001")]);
    await fails("generate --count 5 --first-imsi 999700000000000", 1, /999700000000001 already exists/);
    assert.equal(JSON.parse(await ok("list --json")).length, 3005);
    const { child, done } = spawnMuster(["subscribers", "export", "--with-keys"], options());
    child.stdout.destroy();
    assert.deepEqual(await done, { status: 0, stdout: "", stderr: "" });
  });

  it("takes the master key from the environment", async () => {
    const { cwd, ok, fails } = workspace();
    await ok("import keys.csv", { MUSTER_MASTER_KEY: "11".repeat(32) });
    await fails("list", 1, /wrong master key/, { MUSTER_MASTER_KEY: "22".repeat(32) });
    await fails("list", 1, /must be 64 hex digits/, { MUSTER_MASTER_KEY: "22" });
    assert.ok(!readdirSync(cwd).includes("home.db.key"));
  });

  it("tells a failure from a wrong call, and makes no database for either", async () => {
    const { cwd, fails } = workspace();
    await fails("list", 1, /database home.db does not exist/);
    await fails("import absent.csv", 1, /absent.csv does not exist/);
    await fails("generate --count 1.5", 2, /whole number/);
    await fails("generate --count 2 --first-imsi 001019999999999", 2, /do not fit/);
    assert.deepEqual(readdirSync(cwd), ["keys.csv"]);
  });

  it("has a version, and help with examples", async () => {
    const { version } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8"));
    assert.deepEqual(await muster(["--version"]), { status: 0, stdout: `${version}\n`, stderr: "" });
    assert.match(await workspace().ok("import --help"), /Examples:\n {2}muster subscribers import/);
  });
});
