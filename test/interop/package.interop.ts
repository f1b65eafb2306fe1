import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath, pathToFileURL } from "node:url";
import { startMuster, tempFolder } from "../support/cli.ts";
import { eventually } from "../support/s6a.ts";

const root = fileURLToPath(new URL("../..", import.meta.url));
const run = (cwd, command, ...args) => execFileSync(command, args, { cwd, encoding: "utf8", stdio: "pipe" });

function install(source) {
  const cwd = tempFolder();
  writeFileSync(join(cwd, "package.json"), '{"type": "module"}');
  run(cwd, "npm", "install", "--prefer-offline", source);
  const muster = (line) => run(cwd, join(cwd, "node_modules/.bin/muster"), ...line.split(" "));
  for (const { authenticated } of JSON.parse(muster("run --devices 20 --json"))) assert.equal(authenticated, 20);
  return { cwd, muster };
}

async function demoRuns(t, cwd) {
  const demo = spawn(join(cwd, "node_modules/.bin/muster"), ["demo", "--every", "0.5"], { cwd });
  t.after(() => demo.kill());
  let output = "";
  demo.stdout.on("data", (text) => {
    output += text;
  });
  await eventually(() => / up +40\/40 +20\/20 +10\/10 +0\/3/.test(output), "the fleet's attach");
  const url = /Console +(\S+)/.exec(output)[1];
  const page = await (await fetch(url)).text();
  assert.match(page, /<title>.*Muster/);
  const files = [...page.matchAll(/(?:src|href)="([^"]+\.(?:js|css)[^"]*)"/g)];
  assert.ok(files.length > 0);
  for (const [, file] of files) {
    const { status, headers } = await fetch(new URL(file, url));
    assert.match(`${status} ${headers.get("content-type")}`, /^200 .*(javascript|css)/, file);
  }
  demo.kill("SIGTERM");
  assert.deepEqual(await once(demo, "exit"), [0, null]);
}

test("installed from a git URL, muster runs, and its demo serves the console", async (t) => {
  await demoRuns(t, install(`git+${pathToFileURL(root)}`).cwd);
});

test("installed from npm pack, muster and its demo run, its types check and the examples talk", async (t) => {
  const folder = tempFolder();
  const tarball = run(root, "npm", "pack", "--silent", "--pack-destination", folder).trim().split("\n").at(-1);
  const { cwd, muster } = install(join(folder, tarball));
  await demoRuns(t, cwd);

  const entries = ["", "/device", "/serving", "/crypto", "/nas", "/diameter"];
  writeFileSync(
    join(cwd, "uses.ts"),
    entries.map((entry, at) => `export * as m${at} from "muster-aka${entry}";\n`).join(""),
  );
  run(
    cwd,
    join(root, "node_modules/.bin/tsc"),
    ..."--noEmit --strict --module nodenext --types node uses.ts".split(" "),
  );

  cpSync(join(cwd, "node_modules/muster-aka/examples"), cwd, { recursive: true });
  muster("subscribers generate --count 3 --db home.db");
  muster("groups create meters --db home.db --imsi-prefix 00101");
  muster("groups credentials meters --db home.db --out meters.jsonl");
  const home = await startMuster(["home", "--db", "home.db", "--listen", "127.0.0.1:0"], { cwd });
  t.after(() => home.stop());
  const host = spawn(process.execPath, ["serving.js", home.address, "127.0.0.1:0"], { cwd });
  t.after(() => host.kill());
  const address = /listening on (\S+)/.exec((await once(host.stdout, "data"))[0])[1];
  for (const protocol of ["eps-aka", "tree-aka", "tree-aka"]) {
    const heard = once(host.stdout, "data");
    assert.match(
      run(cwd, process.execPath, "device.js", "meters.jsonl", protocol, address),
      /the network says: thank you/,
    );
    assert.match(String((await heard)[0]), new RegExp(`^00101\\d+ \\(${protocol}\\) says: reading: 42 kWh`));
  }
});
