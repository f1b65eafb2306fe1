import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { on, once } from "node:events";
import { connect, createServer } from "node:net";
import { Duplex } from "node:stream";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import fc from "fast-check";
import { answerTo } from "../../src/wire/diameter/answer.ts";
import { connectDiameter } from "../../src/wire/diameter/client.ts";
import { decodeMessage, encodeMessage } from "../../src/wire/diameter/codec.ts";
import { Connection } from "../../src/wire/diameter/connection.ts";
import { Command, ResultCode, S6A } from "../../src/wire/diameter/dictionary.ts";
import { Framer } from "../../src/wire/diameter/framer.ts";
import { DiameterCounters } from "../../src/wire/diameter/peer.ts";
import { listenDiameter } from "../../src/wire/diameter/server.ts";

const HSS = { originHost: "hss.home", originRealm: "home" };
const MME = { originHost: "mme.visited", originRealm: "visited" };
const ANY_PORT = { host: "127.0.0.1", port: 0 };

const build = (command, applicationId, avps) =>
  encodeMessage({ command, applicationId, request: true, hopByHop: 1, endToEnd: 1, avps });
const air = (userName = "1", avps = {}) =>
  build(Command.authenticationInformation, S6A, { sessionId: "s", userName, ...avps });
const cer = (avps = { authApplicationId: S6A }) => build(Command.capabilitiesExchange, 0, { ...MME, ...avps });
const ask = async (peer, message) => decodeMessage(await promisify(peer.request).call(peer, message)).avps;
const never = () => new Promise(() => {});

function echo(bytes) {
  const request = decodeMessage(bytes);
  return answerTo(request, HSS, { userName: request.avps.userName, proxyState: request.avps.proxyState });
}

async function until(condition) {
  for (let tries = 0; !condition(); tries++) {
    assert.ok(tries < 4000, `never true: ${condition}`);
    await sleep(5);
  }
}

async function startServer(t, options = {}) {
  const server = await listenDiameter({ address: ANY_PORT, identity: HSS, onRequest: echo, ...options });
  t.after(() => server.close());
  return server;
}

function startClient(t, address, options = {}) {
  const client = connectDiameter({ address, identity: MME, ...options });
  t.after(() => client.close());
  return client;
}

/** A bare socket, for saying what a client would not. */
function dial(server, ...messages) {
  const socket = connect(server.address).on("error", () => {});
  const framer = new Framer((message) => socket.emit("message", decodeMessage(message)));
  socket.on("data", (chunk) => framer.push(chunk)).write(Buffer.concat(messages));
  const incoming = on(socket, "message");
  const closed = new Promise((resolve) => socket.once("close", resolve));
  return { socket, closed, next: async () => (await incoming.next()).value[0] };
}

test("requests made while connecting are answered, in any order and both ways", async (t) => {
  const server = await startServer(t, { onRequest: (bytes) => (bytes[15] % 2 ? echo(bytes) : sleep(1, echo(bytes))) });
  const client = startClient(t, server.address, { onRequest: echo });
  const names = Array.from({ length: 2000 }, (_, i) => String(i));
  const answers = await Promise.all(names.map((name) => ask(client, air(name))));
  assert.deepEqual(
    answers.map((avps) => avps.userName),
    names,
  );
  assert.equal(client.realm, "home");
  const [peer] = server.peers();
  assert.deepEqual([peer.originHost, peer.originRealm], ["mme.visited", "visited"]);
  assert.equal((await ask(peer, air("back"))).userName, "back");
});

test("one buffer can be sent many times, past what the sockets hold", async (t) => {
  const client = startClient(t, (await startServer(t)).address);
  const large = air("1", { proxyState: Buffer.alloc(500_000, 7) });
  const answers = await Promise.all(Array.from({ length: 60 }, () => ask(client, large)));
  assert.ok(answers.every((avps) => avps.proxyState.length === 500_000));
});

test("reading stops while the peer does not take its answers", async () => {
  let release = null;
  let blocked = true;
  const stream = new Duplex({
    read() {},
    write(_chunk, _encoding, callback) {
      if (blocked) release = callback;
      else callback();
    },
  });
  const counters = new DiameterCounters();
  new Connection(stream, {
    identity: HSS,
    onRequest: echo,
    initiator: false,
    remoteAddress: "pipe",
    load: { inFlight: 0, maxInFlight: 100 },
    counters,
    onOpen() {},
    onClose() {},
  });
  stream.push(cer());
  for (let i = 0; i < 30; i++) stream.push(air("1", { proxyState: Buffer.alloc(500_000) }));
  await until(() => stream.isPaused());
  assert.ok(counters.requestsReceived < 10);
  blocked = false;
  release();
  await until(() => counters.requestsReceived === 30);
  stream.destroy();
});

test("a failing handler or a bad request gets an error answer, and the connection stays", async (t) => {
  const faults = {
    throws: () => assert.fail("secret"),
    rejects: async () => assert.fail("secret"),
    empty: async () => {},
  };
  const server = await startServer(t, {
    onRequest: (bytes) => (faults[decodeMessage(bytes).avps.userName] ?? echo)(bytes),
  });
  const client = startClient(t, server.address);
  for (const name of Object.keys(faults)) {
    const avps = await ask(client, air(name));
    assert.equal(avps.resultCode, ResultCode.unableToComply);
    assert.doesNotMatch(avps.errorMessage, /secret/);
  }
  const short = air("1", { other: [{ code: 268, vendor: 0, mandatory: true, data: Buffer.alloc(1) }] });
  assert.equal((await ask(client, short)).resultCode, ResultCode.invalidAvpLength);
  assert.equal((await ask(client, build(272, 4, {}))).resultCode, ResultCode.applicationUnsupported);
  assert.equal((await ask(client, build(999, 0, {}))).resultCode, ResultCode.commandUnsupported);
  assert.equal((await ask(server.peers()[0], air())).resultCode, ResultCode.commandUnsupported);
  assert.equal((await ask(client, air())).resultCode, ResultCode.success);
  assert.deepEqual([server.counters.handlerErrors, server.counters.malformed, server.counters.connections], [3, 1, 1]);
});

test("the capabilities exchange takes S6a or relay, and refuses the rest by name", async (t) => {
  const server = await startServer(t);
  const relay = { code: 258, vendor: 0, mandatory: true, data: Buffer.from("ffffffff", "hex") };
  for (const [first, result] of [
    [cer(), ResultCode.success],
    [cer({ authApplicationId: 4, other: [relay] }), ResultCode.success],
    [cer({ authApplicationId: 4 }), ResultCode.noCommonApplication],
    [cer({ authApplicationId: S6A, inbandSecurityId: [1] }), ResultCode.noCommonSecurity],
    [cer({ originHost: undefined }), ResultCode.missingAvp],
    [air(), ResultCode.unknownPeer],
  ]) {
    const { socket, next, closed } = dial(server, first);
    const { avps } = await next();
    assert.deepEqual([avps.resultCode, avps.hostIpAddress, avps.productName], [result, ["127.0.0.1"], "Muster"]);
    if (result === ResultCode.success) socket.end();
    await closed;
  }
  assert.deepEqual([server.counters.refused, server.counters.requestsReceived], [4, 0]);
});

test("a connection that sends no CER is closed", async (t) => {
  const server = await startServer(t, { handshakeTimeoutMs: 20 });
  await dial(server).closed;
  assert.equal(server.counters.connections, 0);
});

test("random, truncated and oversized bytes are counted, and the server carries on", async (t) => {
  const server = await startServer(t);
  const random = fc.uint8Array({ minLength: 1, maxLength: 200 }).map((array) => Buffer.from(array));
  const truncated = fc.integer({ min: 1, max: air().length - 1 }).map((length) => air().subarray(0, length));
  const bad = fc.oneof(random, truncated, fc.constant(Buffer.from("01ffffff", "hex")));
  await fc.assert(
    fc.asyncProperty(bad, fc.boolean(), async (bytes, afterCer) => {
      const before = server.counters.malformed;
      const { socket, closed } = afterCer ? dial(server, cer(), bytes) : dial(server, bytes);
      socket.end();
      await closed;
      await until(() => server.counters.malformed === before + 1);
    }),
    { seed: 3868, numRuns: 60 },
  );
  assert.equal((await ask(startClient(t, server.address), air())).resultCode, ResultCode.success);
});

test("the watchdog keeps a live peer and drops a silent one", async (t) => {
  const server = await startServer(t, { watchdogMs: 150 });
  const client = startClient(t, server.address);
  const silent = dial(server, cer());
  await silent.next();
  assert.equal((await silent.next()).command, Command.deviceWatchdog);
  await silent.closed;
  await until(() => server.counters.watchdogsAnswered >= 2 && client.connected);
  assert.ok(server.counters.watchdogFailures >= 1);
});

test("a request times out once, and its late answer is counted", async (t) => {
  let answer = null;
  const server = await startServer(t, {
    onRequest: (bytes) =>
      new Promise((resolve) => {
        answer = () => resolve(echo(bytes));
      }),
  });
  const client = startClient(t, server.address, { requestTimeoutMs: 30 });
  const errors = [];
  client.request(air(), (error) => errors.push(error.code));
  await until(() => errors.length > 0 && answer);
  answer();
  await until(() => client.counters.unmatchedAnswers === 1);
  assert.deepEqual(errors, ["home-unreachable"]);
});

test("the client fails while home is down, and comes back with it", async (t) => {
  const first = await startServer(t, { onRequest: never, drainMs: 20 });
  let opens = 0;
  const client = startClient(t, first.address, { onOpen: () => opens++ });
  const lost = assert.rejects(ask(client, air()), { code: "home-unreachable" });
  await until(() => first.counters.requestsReceived === 1);
  await first.close();
  await lost;
  const refused = { code: "home-unreachable", message: new RegExp(`127.0.0.1:${first.address.port}.*ECONNREFUSED`) };
  await assert.rejects(ask(startClient(t, first.address), air()), refused);
  await assert.rejects(client.ready(1), { code: "home-unreachable" });
  let calls = 0;
  client.request(air(), () => calls++);
  assert.equal(calls, 0);
  await startServer(t, { address: first.address });
  await client.ready(10_000);
  assert.equal((await ask(client, air())).resultCode, ResultCode.success);
  assert.deepEqual([opens, calls], [2, 1]);
});

test("requests do not wait for ever on a home that accepts and says nothing", async (t) => {
  const mute = createServer((socket) => socket.on("error", () => {}).resume()).listen(ANY_PORT);
  t.after(() => mute.close());
  await once(mute, "listening");
  const client = startClient(t, { ...ANY_PORT, port: mute.address().port }, { handshakeTimeoutMs: 30 });
  await assert.rejects(ask(client, air()), { code: "home-unreachable", message: /no capabilities exchange/ });
});

test("closing answers the requests in flight, refuses new ones, then sends a DPR", async (t) => {
  let answer = null;
  const server = await startServer(t, {
    onRequest: (bytes) =>
      new Promise((resolve) => {
        answer = () => resolve(echo(bytes));
      }),
  });
  const { socket, next, closed } = dial(server, cer(), air("slow"));
  await next();
  await until(() => answer);
  const closing = server.close();
  socket.write(air("late"));
  assert.equal((await next()).avps.resultCode, ResultCode.tooBusy);
  answer();
  assert.equal((await next()).avps.userName, "slow");
  const dpr = await next();
  assert.deepEqual([dpr.command, dpr.request], [Command.disconnectPeer, true]);
  socket.write(answerTo(dpr, MME, {}));
  await Promise.all([closing, closed]);
});

test("a port in use is named", async (t) => {
  const { address } = await startServer(t);
  await assert.rejects(startServer(t, { address }), { code: "conflict", message: /EADDRINUSE/ });
});

test("after closing, nothing keeps the process alive", async () => {
  const module = (name) => JSON.stringify(new URL(`../../src/wire/diameter/${name}.ts`, import.meta.url));
  const script = `
    import { listenDiameter } from ${module("server")};
    import { connectDiameter } from ${module("client")};
    const hour = 3_600_000;
    const options = { identity: ${JSON.stringify(HSS)}, requestTimeoutMs: hour, watchdogMs: hour, drainMs: hour };
    const server = await listenDiameter({ ...options, address: ${JSON.stringify(ANY_PORT)}, onRequest() { throw 1; } });
    const clients = [0, 1].map(() => connectDiameter({ ...options, address: server.address }));
    await Promise.all(clients.map((client) => client.ready(hour)));
    clients[0].request(Buffer.from("${air().toString("hex")}", "hex"), (error) => console.log(error?.code ?? "answered"));
    await clients[0].close();
    await server.close();
    await clients[1].close();
    clients[1].request(Buffer.alloc(20), (error) => console.log(error.code));`;
  const args = ["--import", "tsx", "--input-type=module", "--eval", script];
  const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 60_000 });
  assert.equal(stdout, "answered\nclosed\n");
});
