import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { formatAddress, parseAddress } from "../../src/core/address.ts";
import { systemEnv } from "../../src/core/env.ts";
import { sqnArrayAt, Usim } from "../../src/crypto/usim.ts";
import { edgeIdentity, startEdge } from "../../src/edge/server.ts";
import { listenHome } from "../../src/home/server.ts";
import { labSubscribers } from "../../src/lab/population.ts";
import { defaultPolicy } from "../../src/protocols/shared/policy.ts";
import { answerTo } from "../../src/wire/diameter/answer.ts";
import { ownCapabilities } from "../../src/wire/diameter/capabilities.ts";
import { decodeMessage } from "../../src/wire/diameter/codec.ts";
import { Command } from "../../src/wire/diameter/dictionary.ts";
import { Framer } from "../../src/wire/diameter/framer.ts";
import { encodePlmn } from "../../src/wire/identity.ts";
import { listenOn } from "../../src/wire/listen.ts";
import { startMuster, tempFolder } from "../support/cli.ts";
import { LOOPBACK, openHome } from "../support/home.ts";
import { freePort } from "../support/postgres.ts";
import { connectMme, eventually, result } from "../support/s6a.ts";
import { assertValid, vectorIn } from "./simulated.ts";

/** A home, an edge and an MME. All but the last subscriber are in a group that has opted in. */
async function openEdge(t, members, { prefetch = 2, ...options } = {}) {
  const subscribers = [...labSubscribers(systemEnv, 0, members + 1)];
  const imsis = subscribers.map(({ imsi }) => imsi);
  const outsider = imsis.pop();
  const home = await openHome(t, subscribers);
  const policy = { ...defaultPolicy(), protocols: ["eps-aka"], prefetch, profile: { apns: [{ name: "meters" }] } };
  const group = await home.store.createGroup("meters", policy, { imsis });
  // Home looks for changes every 100 ms. If it saw this one after the edge had the group, the edge would fetch it again.
  await sleep(250);
  const start = async () => {
    const edge = await startEdge({ address: LOOPBACK, home: home.address, ...options });
    t.after(() => edge.close());
    return { edge, mme: await connectMme(t, edge.address) };
  };
  const answered = (command) => home.server.stats().answers.find((each) => each.command === command).count;
  return { home, group, subscribers, imsis, outsider, answered, start, ...(await start()) };
}

test("1,000 AIRs and ULRs are answered from stock, with home stopped too, until it is used up", async (t) => {
  const { home, edge, mme, subscribers, imsis, answered } = await openEdge(t, 1000, { prefetch: 3 });
  // A hundred at a time: on a busy machine, the last of a thousand would wait longer than the MME does.
  const askAll = async (ask) => {
    const answers = [];
    for (let at = 0; at < imsis.length; at += 100)
      answers.push(...(await Promise.all(imsis.slice(at, at + 100).map(ask))));
    return answers;
  };
  const round = async () => {
    const sqns = (await askAll((imsi) => mme.air(imsi))).map((each, at) => assertValid(subscribers[at], each));
    for (const { subscriptionData } of await askAll((imsi) => mme.ulr(imsi))) {
      assert.equal(subscriptionData.apnConfigurationProfile.apnConfiguration[0].serviceSelection, "meters");
    }
    return sqns;
  };
  let last = await round();
  assert.deepEqual([answered("AIR"), answered("group")], [0, 2]);
  await eventually(() => answered("ULR") === 1000, "the reports");
  assert.equal((await home.store.location(imsis[7])).host, "mme.test");

  await home.server.close();
  for (let left = 2; left > 0; left--) {
    const sqns = await round();
    assert.ok(sqns.every((sqn, at) => sqn > last[at]));
    last = sqns;
  }
  const refusal = await mme.air(imsis[0]);
  assert.equal(result(refusal), "3gpp-4181");
  assert.match(refusal.errorMessage, /used up its vectors.*unreachable/);
  assert.equal(edge.node.unreported, 1000);

  const again = await listenHome({ store: home.store, address: home.address });
  t.after(() => again.close());
  await eventually(() => edge.homeConnected() && edge.node.unreported === 0, "the late reports");
  assert.ok(assertValid(subscribers[0], await mme.air(imsis[0])) > last[0]);
});

test("stock is topped up before it runs out", async (t) => {
  const { home, mme, subscribers, imsis } = await openEdge(t, 3, { prefetch: 4 });
  for (let taken = 0; taken < 2; taken++) await mme.air(imsis[0]);
  await eventually(() => home.server.stats().vectors === 3 * 4 + 2, "the top-up");
  await home.server.close();
  for (let left = 4; left > 0; left--) assertValid(subscribers[0], await mme.air(imsis[0]));
});

test("a resynchronisation goes home and drops that device's stock", async (t) => {
  const { mme, subscribers, imsis, answered } = await openEdge(t, 2, { prefetch: 4 });
  const [subscriber] = subscribers;
  const ahead = 5000 * 32;
  const { rand, autn } = vectorIn(await mme.air(imsis[0]));
  const { auts } = new Usim(subscriber.key, sqnArrayAt(ahead)).authenticate(rand, autn);
  assert.ok(
    assertValid(subscriber, await mme.air(imsis[0], { reSynchronizationInfo: Buffer.concat([rand, auts]) })) > ahead,
  );
  assert.ok(assertValid(subscriber, await mme.air(imsis[0])) > ahead);
  assert.equal(answered("AIR"), 1);
});

test("other subscribers and other commands pass through, and so does CLR", async (t) => {
  const { home, mme, subscribers, imsis, outsider, answered } = await openEdge(t, 2);
  assertValid(subscribers.at(-1), await mme.air(outsider, {}, { destinationHost: edgeIdentity({}).originHost }));
  assert.equal(result(await mme.air("001019999999999")), "3gpp-5001");
  assert.equal(answered("AIR"), 1);
  await mme.air(imsis[0]);
  await mme.ulr(imsis[0]);
  assert.equal(result(await mme.ask(Command.notify, imsis[0])), 2001);

  await (await connectMme(t, home.address, "other.test")).ulr(imsis[0]);
  await eventually(() => mme.incoming.length === 1, "the CLR");
  assert.deepEqual([mme.incoming[0].command, mme.incoming[0].avps.userName], [Command.cancelLocation, imsis[0]]);
  assert.equal(result(await mme.air(outsider, {}, { routeRecord: [edgeIdentity({}).originHost] })), 3005);
});

test("a removal, a new profile, new keys and opting out each reach the edge", async (t) => {
  const { home, group, mme, subscribers, imsis, answered } = await openEdge(t, 3, { prefetch: 32 });
  await mme.air(imsis[0]);
  await home.store.setEnabled(imsis[0], false);
  await eventually(async () => result(await mme.ulr(imsis[0])) === "3gpp-5001", "the removal");
  assert.equal(result(await mme.air(imsis[0])), "3gpp-5001");

  await home.store.setProfile(imsis[1], { msisdn: "4912345" });
  await eventually(async () => (await mme.ulr(imsis[1])).subscriptionData.msisdn, "the profile");

  const rekeyed = { ...subscribers[2], key: subscribers[1].key };
  const made = home.server.stats().vectors;
  await home.store.putSubscribers([rekeyed]);
  await eventually(async () => (await mme.air(imsis[1])) && home.server.stats().vectors >= made + 64, "the new stock");
  assertValid(rekeyed, await mme.air(imsis[2]));

  await home.store.setPolicy(group.gid, { ...group.policy, prefetch: undefined });
  await eventually(async () => (await mme.air(imsis[2])) && answered("AIR") > 0, "relaying");
});

test("a move between two MMEs of one edge cancels the first, with home out of reach", async (t) => {
  const { home, edge, mme, imsis } = await openEdge(t, 1);
  await mme.air(imsis[0]);
  await home.server.close();
  await mme.ulr(imsis[0]);
  await (await connectMme(t, edge.address, "other.test")).ulr(imsis[0]);
  await eventually(() => mme.incoming.length === 1, "the CLR");
});

test("in front of another vendor's HSS it is a plain relay", async (t) => {
  const identity = { originHost: "hss.vendor.test", originRealm: "vendor.test" };
  const seen = [];
  const hss = createServer((socket) => {
    const framer = new Framer((bytes) => {
      const request = decodeMessage(bytes);
      const isCer = request.command === Command.capabilitiesExchange;
      if (request.applicationId !== 0) seen.push(request);
      socket.write(answerTo(request, identity, isCer ? { ...ownCapabilities(), productName: "Other" } : {}));
    });
    socket.on("data", (chunk) => framer.push(chunk));
  });
  const edge = await startEdge({ address: LOOPBACK, home: await listenOn(hss, LOOPBACK) });
  t.after(() => edge.close().then(() => hss.close()));
  const mme = await connectMme(t, edge.address);
  const other = [{ code: 7777, vendor: 9, mandatory: true, data: Buffer.from("odd") }];
  // The MME must go on addressing the realm that it has a route to.
  assert.equal((await mme.air("001010000000001", {}, { other })).originRealm, edgeIdentity({}).originRealm);
  assert.equal((await mme.ulr("001010000000001", { destinationRealm: "vendor.test" })).originHost, identity.originHost);
  assert.deepEqual(
    seen.map(({ command }) => command),
    [Command.authenticationInformation, Command.updateLocation],
  );
  const { avps } = seen[0];
  assert.deepEqual([avps.other, avps.routeRecord, avps.destinationRealm], [other, ["mme.test"], "vendor.test"]);
});

test("killed under load, the edge never serves a vector twice, and its files hold no key", async (t) => {
  const { home, subscribers, imsis } = await openEdge(t, 200, { prefetch: 16 });
  const cwd = tempFolder();
  const args = ["edge", "--home", formatAddress(home.address), "--listen", "127.0.0.1:0", "--state", "edge.db"];
  const served = [];
  for (let kills = 0; kills < 3; kills++) {
    const edge = await startMuster(args, { cwd });
    const mme = await connectMme(t, parseAddress(edge.address));
    const goal = served.length + 500;
    const ask = async (imsi) => {
      for (;;) if (served.push(vectorIn(await mme.air(imsi))) === goal) await edge.stop("SIGKILL");
    };
    await Promise.allSettled(imsis.map(ask));
    assert.ok(served.length >= goal);
  }
  assert.equal(new Set(served.map(({ rand }) => rand.toString("hex"))).size, served.length);
  const files = Buffer.concat(readdirSync(cwd).map((name) => readFileSync(join(cwd, name))));
  for (const secret of [served[0].kasme, served.at(-1).kasme, subscribers[0].key.k]) {
    assert.ok(!files.includes(secret) && !files.includes(secret.toString("hex")));
  }
});

test("with home out of reach and no stock, an MME gets the codes that a device takes as a passing fault", async (t) => {
  const edge = await startEdge({ address: LOOPBACK, home: { ...LOOPBACK, port: await freePort() } });
  t.after(() => edge.close());
  const mme = await connectMme(t, edge.address);
  assert.equal(result(await mme.air("001010000000001")), "3gpp-4181");
  assert.equal(result(await mme.ulr("001010000000001")), 5012);
});

test("the manual's command warms each network, and home logs no fault", async (t) => {
  const { home, subscribers, imsis } = await openEdge(t, 3);
  const http = `127.0.0.1:${await freePort()}`;
  const names = ["--origin-host", "hss.localdomain", "--origin-realm", "localdomain"];
  const args = ["edge", "--home", formatAddress(home.address), "--listen", "127.0.0.1:0", "--http", http, ...names];
  const edge = await startMuster([...args, "--warm", "meters,meters@00102"]);
  t.after(() => edge.stop());
  const lacking = async () => {
    const metrics = await (await fetch(`http://${http}/metrics`)).text();
    return /^muster_edge_members_without_stock (\d+)$/m.exec(metrics)[1];
  };
  await eventually(async () => home.server.stats().vectors === 12 && (await lacking()) === "0", "the stock");
  const mme = await connectMme(t, parseAddress(edge.address));
  assert.equal(result(await mme.ulr(imsis[0], { destinationRealm: "localdomain" })), 2001);
  await eventually(() => home.store.location(imsis[0]), "the report");
  assert.deepEqual(
    home.log.lines.filter(({ level, message }) => level === "warn" || /realm/.test(message)),
    [],
  );

  await home.server.close();
  for (const plmn of ["00101", "00101", "00102"]) {
    assertValid(subscribers[1], await mme.air(imsis[1], {}, { visitedPlmnId: encodePlmn(plmn) }));
  }
  assert.equal(await lacking(), "1");
});
