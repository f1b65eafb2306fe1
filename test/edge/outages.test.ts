import assert from "node:assert/strict";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { test } from "node:test";
import { systemEnv } from "../../src/core/env.ts";
import { startEdge } from "../../src/edge/server.ts";
import { listenHome } from "../../src/home/server.ts";
import { labSubscribers } from "../../src/lab/population.ts";
import { defaultPolicy } from "../../src/protocols/shared/policy.ts";
import { transfer } from "../../src/store/maintenance.ts";
import { openStore } from "../../src/store/open.ts";
import { Command } from "../../src/wire/diameter/dictionary.ts";
import { listenOn } from "../../src/wire/listen.ts";
import { tempFolder } from "../support/cli.ts";
import { LOOPBACK, openHome } from "../support/home.ts";
import { connectMme, eventually, result } from "../support/s6a.ts";
import { assertValid } from "./simulated.ts";

const subscribers = [...labSubscribers(systemEnv, 0, 2)];
const [member, outsider] = subscribers;
const policy = { ...defaultPolicy(), protocols: ["eps-aka"], prefetch: 4 };

test("a backhaul that goes silent is noticed, and the stock is served meanwhile", async (t) => {
  const home = await openHome(t, subscribers);
  await home.store.createGroup("meters", policy, { imsis: [member.imsi] });
  let frozen = false;
  const backhaul = createServer((near) => {
    const far = connect(home.address).on("error", () => {});
    near.on("error", () => {}).on("close", () => far.destroy());
    near.on("data", (chunk) => frozen || far.write(chunk));
    far.on("data", (chunk) => frozen || near.write(chunk));
  });
  const edge = await startEdge({ address: LOOPBACK, home: await listenOn(backhaul, LOOPBACK) });
  t.after(() => edge.close().then(() => backhaul.close()));
  const mme = await connectMme(t, edge.address);
  await mme.air(member.imsi);
  frozen = true;
  const relayed = mme.air(outsider.imsi);
  assertValid(member, await mme.air(member.imsi));
  assert.deepEqual([result(await relayed), edge.homeConnected()], ["3gpp-4181", false]);
  frozen = false;
});

test("after home is restored, the MME is reset and the stock is that of the backup's keys", async (t) => {
  const folder = tempFolder();
  const [db, backup, restored] = ["home.db", "backup.db", "restored.db"].map((name) => join(folder, name));
  const keyFile = `${db}.key`;
  const store = await openStore({ db, create: true });
  await store.putSubscribers(subscribers);
  await store.createGroup("meters", policy, { imsis: [member.imsi] });
  await transfer({ from: db, to: backup, keyFile }, "backup");
  await store.putSubscribers([{ ...member, key: outsider.key }]);
  const first = await listenHome({ store, address: LOOPBACK });
  const edge = await startEdge({ address: LOOPBACK, home: first.address });
  t.after(() => edge.close());
  const mme = await connectMme(t, edge.address);
  assertValid(outsider, await mme.air(member.imsi));
  await first.close();
  await store.close();

  await transfer({ from: backup, to: restored, keyFile }, "restore");
  const again = await openStore({ db: restored, keyFile });
  const second = await listenHome({ store: again, address: first.address });
  t.after(() => second.close().then(() => again.close()));
  await eventually(() => mme.incoming.some(({ command }) => command === Command.reset), "the Reset");
  await eventually(() => second.stats().vectors >= 4 && edge.node.lacking === 0, "the new stock");
  await second.close();
  assertValid(member, await mme.air(member.imsi));
});
