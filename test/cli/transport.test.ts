import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { parseAddress } from "../../src/core/address.ts";
import { openStore } from "../../src/store/open.ts";
import { subscriber } from "../store/suite.ts";
import { muster, startMuster, tempFolder } from "../support/cli.ts";
import { connectMme, result } from "../support/s6a.ts";

const HIDE_KOFFI = `
  const Module = require("node:module");
  const load = Module._load;
  Module._load = (name, ...rest) => load(name === "koffi" ? "./not-installed" : name, ...rest);`;

test("without koffi, home says so and serves TCP, and what asks for SCTP does not start", async (t) => {
  const cwd = tempFolder();
  writeFileSync(join(cwd, "hide.cjs"), HIDE_KOFFI);
  const options = { cwd, env: { NODE_OPTIONS: "--require ./hide.cjs" } };
  const store = await openStore({ db: join(cwd, "home.db"), create: true });
  await store.putSubscribers([subscriber(1)]);
  await store.close();
  const words = (line) => `${line} --listen 127.0.0.1:0`.split(" ");
  const why = process.platform === "linux" ? /SCTP is not available: the optional package koffi/ : /needs .*Linux/;

  const home = await startMuster(words("home --db home.db"), options);
  t.after(() => home.stop());
  assert.match(home.output.stderr, why);
  const mme = await connectMme(t, parseAddress(home.address));
  assert.equal(result(await mme.air(subscriber(1).imsi)), 2001);

  for (const line of ["home --db home.db --transport both", `edge --home sctp://${home.address}`]) {
    const { status, stderr } = await muster(words(line), options);
    assert.notEqual(status, 0);
    assert.match(stderr, why);
  }
});
