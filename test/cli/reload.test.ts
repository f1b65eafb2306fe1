import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { z } from "zod";
import { parseAddress } from "../../src/core/address.ts";
import { configFile } from "../../src/ops/config.ts";
import { openStore } from "../../src/store/open.ts";
import { subscriber } from "../store/suite.ts";
import { authority } from "../support/certificates.ts";
import { startMuster, tempFolder } from "../support/cli.ts";
import { openHome } from "../support/home.ts";
import { connectMme, eventually, result } from "../support/s6a.ts";

const { imsi } = subscriber(1);
const files = (prefix, { cert, key, ca }) => ({ [`${prefix}Cert`]: cert, [`${prefix}Key`]: key, [`${prefix}Ca`]: ca });
const peer = (originHost, servingNetworks = "any") => ({ originHost, servingNetworks });

/** `reload` writes the file, sends SIGHUP, and resolves to what was logged. */
async function start(t, command, settings) {
  const file = join(tempFolder(), "config.yaml");
  const textOf = (more) => JSON.stringify({ listen: "127.0.0.1:0", ...settings, ...more });
  writeFileSync(file, textOf({}));
  const server = await startMuster([command, "--config", file]);
  t.after(() => server.stop("SIGKILL"));
  async function reload(change) {
    writeFileSync(file, typeof change === "string" ? change : textOf(change));
    const from = server.output.stderr.length;
    process.kill(server.pid, "SIGHUP");
    await eventually(() => /"reloaded"|cannot reload/.test(server.output.stderr.slice(from)));
    return server.output.stderr.slice(from);
  }
  return { address: parseAddress(server.address), output: server.output, reload };
}

test("on SIGHUP home takes new peers, certificates and log level, or nothing of a bad file", async (t) => {
  const db = join(tempFolder(), "home.db");
  const store = await openStore({ db, create: true });
  await store.putSubscribers([subscriber(1)]);
  await store.close();
  const [old, fresh] = [authority(), authority()];
  const peers = [peer("a.test"), peer("b.test")];
  const home = await start(t, "home", { db, peers, logLevel: "error", ...files("tls", old.issue("hss.test")) });
  const dial = (ca, name) => connectMme(t, home.address, name, { tls: { ...ca.issue(name), serverName: "hss.test" } });
  const [a, b] = [await dial(old, "a.test"), await dial(old, "b.test")];

  assert.match(await home.reload(""), /it is empty.*old settings stay/);
  assert.match(await home.reload("plmn: 00101\npeers: ]"), /line 2.*old settings stay/);
  assert.match(await home.reload({ peers: [], tlsKey: db }), /not a certificate and its key/);
  assert.match(await home.reload({ tlsCert: undefined, tlsKey: undefined, tlsCa: undefined }), /needs a restart/);
  assert.deepEqual([result(await a.air(imsi)), result(await b.air(imsi))], [2001, 2001]);

  const next = { peers: [peer("a.test", ["00102"]), peer("c.test")], logLevel: "info", maxInFlight: 9 };
  assert.match(await home.reload({ ...next, ...files("tls", fresh.issue("hss.test")) }), /\["maxInFlight"\].*restart/);
  await eventually(() => !b.client.connected);
  assert.equal(result(await a.air(imsi)), "3gpp-5004");
  assert.equal(result(await (await dial(fresh, "c.test")).air(imsi)), 2001);
  await eventually(() => /"c.test".*peer connected/.test(home.output.stderr));
});

for (const command of ["edge", "serving"]) {
  test(`on SIGHUP ${command} takes a new certificate for home`, async (t) => {
    const ca = authority();
    const { address, server } = await openHome(t, [], { tls: ca.issue("hss.test") });
    const settings = { home: [`127.0.0.1:${address.port}`], originHost: "node.test", homeTlsName: "hss.test" };
    const node = await start(t, command, { ...settings, ...files("homeTls", ca.issue("other.test")) });
    assert.equal(server.peers().length, 0);
    await node.reload(files("homeTls", ca.issue("node.test")));
    await eventually(() => server.peers().length === 1);
  });
}

test("a configuration in another encoding is read, or its encoding named", () => {
  const file = join(tempFolder(), "config.yaml");
  const read = (bytes) => {
    writeFileSync(file, bytes);
    return configFile(file).read(z.strictObject({ plmn: z.string() }));
  };
  const text = "\ufeffplmn: 00101\r\n";
  for (const bytes of [Buffer.from(text), Buffer.from(text, "utf16le"), Buffer.from(text, "utf16le").swap16()]) {
    assert.deepEqual(read(bytes), { plmn: "00101" });
  }
  assert.throws(() => read(Buffer.from(text.slice(1), "utf16le")), /UTF-16 without a byte order mark/);
  assert.throws(() => read("\ufeff\n"), /it is empty/);
  assert.throws(() => configFile(""), /name of the configuration file is empty/);
});
