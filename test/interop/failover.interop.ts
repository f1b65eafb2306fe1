import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { parseAddress } from "../../src/core/address.ts";
import { createDevice } from "../../src/device/device.ts";
import { parseCredentials } from "../../src/protocols/shared/credentials.ts";
import { openStore } from "../../src/store/open.ts";
import { decodeStandard, headerType } from "../../src/wire/nas/index.ts";
import { connectUdp } from "../../src/wire/udp.ts";
import { subscriber } from "../store/suite.ts";
import { muster, startMuster, tempFolder } from "../support/cli.ts";
import { sqnIn } from "../support/home.ts";
import { startPostgres } from "../support/postgres.ts";
import { connectMme, eventually, result } from "../support/s6a.ts";

/** Attaches a device, and resolves to the SQN of each challenge that it was sent. */
async function attach(serving, credentials) {
  const { key } = parseCredentials(credentials);
  const udp = await connectUdp(parseAddress(serving.address));
  // By RAND, since a challenge that is sent again is not a second vector.
  const sqns = new Map();
  const listen = (receive) =>
    udp.listen((_, pdu) => {
      const message = headerType(pdu) === 0 && decodeStandard(pdu, "downlink");
      if (message.autn) sqns.set(message.rand.toString("hex"), sqnIn(key, message));
      receive(pdu);
    });
  const link = { listen, send: (pdu) => udp.send(0, pdu), close: () => udp.close() };
  const device = await createDevice({ credentials, protocol: "eps-aka", serving: link, attempts: 1 });
  await device.attach().finally(() => device.close());
  return [...sqns.values()];
}

/** Calls `work` for each subscriber, again and again, and keeps the SQNs that it resolves to. */
function startLoad(subscribers, work) {
  let running = true;
  const load = { issued: [], failures: [], longestMs: 0 };
  const loops = subscribers.map(async (each, at) => {
    while (running) {
      const before = performance.now();
      try {
        for (const sqn of await work(each)) load.issued.push(`${at} ${sqn}`);
      } catch (error) {
        load.failures.push(error.message);
        return;
      }
      load.longestMs = Math.max(load.longestMs, performance.now() - before);
    }
  });
  return Object.assign(load, {
    async advance(count) {
      const goal = load.issued.length + count;
      await eventually(() => load.issued.length >= goal || load.failures.length > 0, `${count} more vectors`);
      assert.deepEqual(load.failures, []);
    },
    stop() {
      running = false;
      return Promise.all(loops);
    },
  });
}

// SIGSTOP stands for a machine that is gone: its connections stay open, and say nothing.
for (const signal of ["SIGKILL", "SIGSTOP"]) {
  test(`after ${signal} to one of two homes, an edge and a serving node go on, and no SQN repeats`, async (t) => {
    const postgres = await startPostgres();
    const servers = [];
    const loads = {};
    const eachLoad = (action) => Promise.all(Object.values(loads).map(action));
    t.after(async () => {
      void eachLoad((load) => load.stop());
      await Promise.all(servers.map((server) => server.stop("SIGKILL")));
      await postgres.stop();
    });
    const cwd = tempFolder();
    const [db, keyFile] = [await postgres.newDatabase(), join(cwd, "master.key")];
    const options = { cwd, env: { MUSTER_DB: db, MUSTER_KEY_FILE: keyFile } };
    const ok = async (line) => {
      const { status, stderr } = await muster(line.split(" "), options);
      assert.equal(status, 0, stderr);
    };
    const start = async (line) => {
      const server = await startMuster(`${line} --listen 127.0.0.1:0`.split(" "), options);
      servers.push(server);
      return server;
    };
    await ok("subscribers generate --count 8");
    await ok("groups create meters --imsi-prefix 00101 --protocol eps-aka");
    await ok("groups credentials meters --out meters.jsonl");
    const stock = Array.from({ length: 8 }, (_, at) => ({ ...subscriber(at + 1), imsi: `99970000000000${at}` }));
    const store = await openStore({ db, keyFile });
    await store.putSubscribers(stock);
    await store.close();

    const homes = await Promise.all([start("home"), start("home")]);
    const both = homes.map(({ address }) => address).join();
    const [edge, serving] = await Promise.all([start(`edge --home ${both}`), start(`serving --home ${both}`)]);
    const mme = await connectMme(t, parseAddress(edge.address));
    loads.edge = startLoad(stock, async ({ imsi, key }) => {
      const answer = await mme.air(imsi);
      assert.equal(result(answer), 2001);
      return [sqnIn(key, answer.authenticationInfo.eutranVector[0])];
    });
    const devices = readFileSync(join(cwd, "meters.jsonl"), "utf8").trim().split("\n");
    loads.serving = startLoad(devices, (credentials) => attach(serving, credentials));

    await eachLoad((load) => load.advance(100));
    process.kill(homes[0].pid, signal);
    const lostAt = Date.now();
    await eachLoad((load) => load.advance(100));
    await eachLoad((load) => load.stop());
    for (const [node, { issued, failures, longestMs }] of Object.entries(loads)) {
      assert.deepEqual(failures, []);
      assert.equal(new Set(issued).size, issued.length);
      t.diagnostic(`${node}: ${issued.length} vectors; the longest wait was ${Math.round(longestMs)} ms`);
    }
    const moves = homes[1].output.stderr.match(/.*peer connected.*/g).map((line) => JSON.parse(line));
    assert.equal(moves.length, 2);
    for (const { originHost, time } of moves) t.diagnostic(`${originHost} moved after ${Date.parse(time) - lostAt} ms`);
  });
}
