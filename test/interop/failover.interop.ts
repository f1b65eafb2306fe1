import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { parseAddress } from "../../src/core/address.ts";
import { openStore } from "../../src/store/open.ts";
import { subscriber } from "../store/suite.ts";
import { muster, startMuster, tempFolder } from "../support/cli.ts";
import { sqnIn } from "../support/home.ts";
import { startPostgres } from "../support/postgres.ts";
import { connectMme, eventually, result } from "../support/s6a.ts";

// SIGSTOP stands for a machine that is gone: its connections stay open, and say nothing.
for (const signal of ["SIGKILL", "SIGSTOP"]) {
  test(`after ${signal} to one of two homes, an edge and a serving node go on, and no SQN repeats`, async (t) => {
    const postgres = await startPostgres();
    const servers = [];
    let loading = true;
    t.after(async () => {
      loading = false;
      await Promise.all(servers.map((server) => server.stop("SIGKILL")));
      await postgres.stop();
    });
    const cwd = tempFolder();
    const [db, keyFile] = [await postgres.newDatabase(), join(cwd, "master.key")];
    const options = { cwd, env: { MUSTER_DB: db, MUSTER_KEY_FILE: keyFile } };
    const ok = async (line) => {
      const { status, stdout, stderr } = await muster(line.split(" "), options);
      assert.equal(status, 0, stderr);
      return stdout;
    };
    const start = async (line) => {
      const server = await startMuster(`${line} --listen 127.0.0.1:0`.split(" "), options);
      servers.push(server);
      return server;
    };
    await ok("subscribers generate --count 300");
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
    const issued = [];
    const failures = [];
    let longestMs = 0;
    const load = stock.map(async ({ imsi, key }) => {
      while (loading) {
        const before = performance.now();
        const answer = await mme.air(imsi);
        longestMs = Math.max(longestMs, performance.now() - before);
        if (result(answer) !== 2001) failures.push(result(answer));
        else issued.push(`${imsi} ${sqnIn(key, answer.authenticationInfo.eutranVector[0])}`);
      }
    });
    const attach = () => ok(`fleet --serving ${serving.address} --credentials meters.jsonl --protocol eps-aka --json`);
    await attach();
    const answered = issued.length;
    assert.ok(answered > 0);
    process.kill(homes[0].pid, signal);
    const lostAt = Date.now();
    assert.equal(JSON.parse(await attach())[0].authenticated, 300);
    const since = issued.length;
    await eventually(() => issued.length > since + 200);
    loading = false;
    await Promise.all(load);
    assert.deepEqual(failures, []);
    assert.equal(new Set(issued).size, issued.length);
    const moves = homes[1].output.stderr.match(/.*peer connected.*/g).map((line) => JSON.parse(line));
    assert.equal(moves.length, 2);
    for (const { originHost, time } of moves) t.diagnostic(`${originHost} moved after ${Date.parse(time) - lostAt} ms`);
    t.diagnostic(`${issued.length} vectors; the slowest took ${Math.round(longestMs)} ms`);
  });
}
