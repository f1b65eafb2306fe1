import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, constants } from "node:http2";
import { connect as connectTcp } from "node:net";
import { json } from "node:stream/consumers";
import { describe, test } from "node:test";
import { connect as connectTls } from "node:tls";
import { systemEnv } from "../../src/core/env.ts";
import { make5gVector } from "../../src/crypto/vector-5g.ts";
import { Authentications, OPEN_MS } from "../../src/sbi/authentication.ts";
import { listenSbi } from "../../src/sbi/listener.ts";
import { MAX_STREAMS } from "../../src/wire/sbi/door.ts";
import { MAX_BODY_BYTES } from "../../src/wire/sbi/server.ts";
import { subscriber } from "../store/suite.ts";
import { LOOPBACK, recordingLog } from "../support/home.ts";
import { eventually } from "../support/s6a.ts";
import { challenge, sbiClient } from "../support/sbi.ts";

const echo = { name: "echo", method: "POST", path: "/echo", service: "vectors" };
const POST = { ":method": "POST", ":path": "/echo" };

async function open(t, options, routes = [{ ...echo, handle: ({ body }) => ({ status: 200, body: body.length }) }]) {
  const log = recordingLog();
  const sbi = await listenSbi({ address: LOOPBACK, log, ...options }, routes);
  const url = `http://127.0.0.1:${sbi.address.port}`;
  const call = sbiClient(t, sbi.address);
  const session = connect(url).on("error", () => {});
  t.after(() => {
    session.destroy();
    void sbi.close();
  });
  await Promise.all([once(session, "remoteSettings"), call("POST", "/echo", "")]);
  return { sbi, log, url, call, session };
}

async function problemOn(stream) {
  const { status, cause } = await json(stream);
  return `${status} ${cause}`;
}

describe("the limits of the 5G listener", { concurrency: true }, () => {
  test("a body may reach its limit, and headers and streams have theirs", async (t) => {
    const { call, session } = await open(t);
    assert.equal((await call("POST", "/echo", " ".repeat(MAX_BODY_BYTES))).body, MAX_BODY_BYTES);
    assert.equal((await call("POST", "/echo", " ".repeat(MAX_BODY_BYTES + 1))).status, 413);
    const endless = session.request(POST).on("error", () => {});
    endless.write(Buffer.alloc(1 << 20));
    assert.equal((await once(endless, "response"))[0][":status"], 413);
    await eventually(() => endless.closed);
    assert.equal(session.remoteSettings.maxConcurrentStreams, MAX_STREAMS);
    await assert.rejects(call("POST", "/echo", "", { padding: "x".repeat(20_000) }));
    assert.equal((await call("POST", "/echo", "")).status, 200);
  });

  test("requests beyond the limit get 503, and reset ones give their places back unserved", async (t) => {
    const { sbi, call, session } = await open(t, { maxInFlight: 3 });
    const streams = [1, 2, 3].map(() => session.request({ ...POST, "content-length": 9 }).on("error", () => {}));
    for (const stream of streams) stream.write("{}");
    await eventually(() => sbi.inFlight() === 3);
    const { status, body, headers } = await call("POST", "/echo", "");
    assert.deepEqual([status, body.cause, headers["retry-after"]], [503, "NF_CONGESTION", "1"]);
    streams[0].destroy(new Error("reset"));
    await eventually(() => sbi.inFlight() === 2);
    session.destroy(undefined, constants.NGHTTP2_CANCEL);
    await eventually(() => sbi.inFlight() === 0);
    assert.equal(sbi.answers().find((each) => each.status === 200).count, 1);
  });

  test("a body that stalls gets 408, and a connection that asks nothing is closed", async (t) => {
    const { sbi, url, session } = await open(t);
    const stream = session.request(POST);
    stream.write("{");
    const idle = [connectTcp(sbi.address).resume(), connect(url)].map((each) => once(each, "close"));
    assert.equal((await once(stream, "response"))[0][":status"], 408);
    await Promise.all(idle);
    assert.deepEqual([sbi.inFlight(), sbi.turnedAway.silent], [0, 2]);
  });

  test("a connection beyond the limit is dropped, until another has gone", async (t) => {
    const { sbi, session } = await open(t, { maxConnections: 2 });
    const served = () =>
      sbiClient(t, sbi.address)("POST", "/echo", "").then(
        ({ status }) => status === 200,
        () => false,
      );
    assert.equal(await served(), false);
    assert.equal(sbi.turnedAway.tooMany, 1);
    session.destroy();
    await eventually(served);
  });

  test("HTTP/1.1, TLS, HEAD and CONNECT by mistake are told apart", async (t) => {
    const { sbi, log, url, session, call } = await open(t);
    const answer = await fetch(`${url}/echo`, { method: "POST", body: "{}" });
    assert.deepEqual([answer.status, (await answer.json()).cause], [505, "HTTP_VERSION_NOT_SUPPORTED"]);
    await once(connectTls(sbi.address), "error");
    assert.deepEqual(
      log.lines.map(({ cause }) => cause),
      ["it does not speak HTTP/2", "it began TLS, which is off here"],
    );
    assert.equal((await once(session.request({ ...POST, ":method": "HEAD" }).resume(), "response"))[0][":status"], 405);
    const tunnel = session.request({ ":method": "CONNECT", ":authority": new URL(url).host }).end();
    assert.equal(await problemOn(tunnel), "404 RESOURCE_URI_STRUCTURE_NOT_FOUND");
    assert.equal((await call("POST", "/echo", "")).status, 200);
  });

  test("a flood of refusals leaves a few lines and a count, and hides no other refusal", async (t) => {
    const { sbi, log, call, session } = await open(t);
    await Promise.all(Array.from({ length: 500 }, () => call("GET", "/nothing")));
    await call("GET", "/echo");
    session.destroy();
    await sbi.close();
    assert.deepEqual(
      log.lines.map(({ status, count }) => status ?? count),
      [...Array(10).fill(404), 405, 490],
    );
  });

  test("open authentications are limited, and make room by ending or expiring", async (t) => {
    const { imsi, key } = subscriber(1);
    let now = 0;
    const source = async ({ snn }) => ({ imsi, answered() {}, ...make5gVector(key, systemEnv.random(16), 32, 0, snn) });
    const authentications = new Authentications(source, { ...systemEnv, uptime: () => now }, 2);
    const { call } = await open(t, {}, authentications.routes);
    const begin = () => challenge(call, `imsi-${imsi}`, key);
    const [first, second] = [await begin(), await begin()];
    assert.equal((await begin()).body.detail, "2 authentications are open already");
    await first.confirm();
    assert.equal((await begin()).status, 201);
    now += OPEN_MS;
    assert.equal((await begin()).status, 201);
    assert.equal((await second.confirm()).status, 404);
    assert.deepEqual(authentications.stats(), { open: 1, outcomes: { succeeded: 1, failed: 0, expired: 2 } });
  });
});
