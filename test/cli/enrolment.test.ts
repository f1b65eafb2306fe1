import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { softwareCard } from "../../src/device/card/software-card.ts";
import { createDevice } from "../../src/device/index.ts";
import { protocolNames } from "../../src/protocols/registry.ts";
import { backUp, rotateMasterKey, transfer } from "../../src/store/maintenance.ts";
import { withStore } from "../../src/store/open.ts";
import { muster, startMuster, tempFolder } from "../support/cli.ts";

test("cards attach under every protocol, across a backup, a new master key and restarts", async () => {
  const cwd = tempFolder();
  const ok = async (line) => {
    const { status, stdout, stderr } = await muster(line.split(" "), { cwd });
    assert.equal(status, 0, stderr);
    return stdout.trim();
  };
  const sims = [...protocolNames, "any"].map((protocol, at) => {
    const key = { algorithm: "milenage" as const, k: randomBytes(16), opc: randomBytes(16) };
    const imsi = `0010100000001${10 + at}`;
    return { protocol, imsi, key, card: softwareCard({ imsi, key, pin: "1234" }), credentials: undefined };
  });
  const [db, keyFile] = [join(cwd, "home.db"), join(cwd, "home.db.key")];
  await withStore({ db, create: true }, (store) =>
    store.putSubscribers(sims.map(({ imsi, key }) => ({ imsi, key, amf: 0x8000, sqn: 0 }))),
  );
  await ok("groups create meters --db home.db --imsi-prefix 00101 --root-seconds 86400");
  const homeKey = await ok("keys public --db home.db");
  await ok("groups credentials meters --db home.db --out meters.jsonl");

  let home = await startMuster(["home", "--db", "home.db", "--listen", "127.0.0.1:0"], { cwd });
  const startServing = () => startMuster(["serving", "--home", home.address, "--listen", "127.0.0.1:0"], { cwd });
  let serving = await startServing();
  async function attach(sim, protocol = sim.protocol, options = {}) {
    const { card, credentials } = sim;
    const onChange = (changed) => Object.assign(sim, { credentials: changed });
    const link = { serving: serving.address, retransmitMs: 300 };
    const device = await createDevice({ card, pin: "1234", credentials, protocol, onChange, ...link, ...options });
    try {
      await device.attach();
      assert.equal(device.imsi, sim.imsi);
      assert.equal(sim.credentials.includes(sim.key.k.toString("hex")), !card);
      return device.slot;
    } finally {
      await device.close();
    }
  }
  const mover = sims.pop();
  await Promise.all(sims.map((sim, at) => attach(sim, sim.protocol, at % 2 ? { homeKey } : {})));
  for (const protocol of protocolNames) await attach(mover, protocol);
  await assert.rejects(attach({ ...mover, card: sims[0].card }, "lease2-aka"), /of another card/);
  await assert.rejects(attach({ ...mover, card: undefined }, "lease2-aka"), /only with their SIM card/);
  await assert.rejects(attach(mover, "lease2-aka", { homeKey: "abc" }), /muster keys public/);

  const [backup, restored] = [join(cwd, "backup.db"), join(cwd, "new.db")];
  await backUp({ from: db, to: backup });
  await Promise.all([home.stop("SIGKILL"), serving.stop("SIGKILL")]);
  await transfer({ from: backup, to: restored, keyFile }, "restore");
  await rotateMasterKey({ db: restored, keyFile });
  const root = await withStore(
    { db: restored, keyFile },
    async (store) => (await store.standing(mover.imsi)).member.key.root,
  );
  assert.ok(mover.credentials.includes(root.toString("hex")));
  assert.ok(!readFileSync(backup).includes(root));

  home = await startMuster(["home", "--db", "new.db", "--key-file", "home.db.key", "--listen", "127.0.0.1:0"], { cwd });
  serving = await startServing();
  const roots = () => sims.map(({ credentials }) => JSON.parse(credentials).root);
  const before = roots();
  await Promise.all(sims.map((sim) => attach(sim)));
  assert.deepEqual(roots(), before);

  const withK = readFileSync(join(cwd, "meters.jsonl"), "utf8").trim().split("\n").at(-1);
  assert.equal(await attach({ ...mover, card: undefined, credentials: withK }, "lease2-aka"), sims.length);
  await attach({ ...mover, credentials: withK }, "lease2-aka");
  await serving.stop();
  await home.stop();
});
