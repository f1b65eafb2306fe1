import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { test } from "node:test";
import { answerTo } from "../../src/wire/diameter/answer.ts";
import { decodeMessage } from "../../src/wire/diameter/codec.ts";
import { parseEndpoints } from "../../src/wire/diameter/endpoint.ts";
import { listenDiameter } from "../../src/wire/diameter/server.ts";
import { LOOPBACK } from "../support/home.ts";
import { connectMme, eventually } from "../support/s6a.ts";
import { hasSctp } from "../support/sctp-kernel.ts";

const IMSI = "001010000000001";

async function home(t, originHost, options = {}) {
  const identity = { originHost, originRealm: "test" };
  const requests = [];
  const onRequest = (bytes) => answerTo(decodeMessage(requests[requests.push(Buffer.from(bytes)) - 1]), identity, {});
  const server = await listenDiameter({ address: LOOPBACK, identity, onRequest, drainMs: 20, ...options });
  t.after(() => server.close());
  return { ...server, requests };
}

test("addresses of home are read, and faults in them named", () => {
  assert.deepEqual(parseEndpoints(["a:1, sctp://b+c:2", "sctp://[::1+::2]:3"]), [
    { host: "a", port: 1, transport: "tcp" },
    { host: "b+c", port: 2, transport: "sctp" },
    { host: "::1+::2", port: 3, transport: "sctp" },
  ]);
  assert.throws(() => parseEndpoints("udp://a:1"), /unknown transport/);
  assert.throws(() => parseEndpoints("a+b:1"), /needs sctp:/);
  assert.throws(() => parseEndpoints("sctp://a+:1"), /lacks a host/);
  assert.throws(() => parseEndpoints("a:1,"), /not an address/);
});

test("an unanswered request goes to the next home with the T flag, and all homes are named once none is left", async (t) => {
  const first = await home(t, "first", { onRequest: () => new Promise(() => {}) });
  const second = await home(t, "second");
  const mme = await connectMme(t, [first.address, second.address]);
  const answer = mme.air(IMSI);
  await eventually(() => first.load.inFlight === 1);
  await first.close();
  assert.equal((await answer).originHost, "second");
  await mme.air(IMSI);
  assert.deepEqual(
    second.requests.map((bytes) => bytes[4] & 0x10),
    [0x10, 0],
  );

  await second.close();
  await assert.rejects(
    mme.air(IMSI),
    new RegExp(`${first.address.port} is unreachable.*${second.address.port} is unreachable`),
  );
  await home(t, "first again", { address: first.address });
  await mme.client.ready(20_000);
  assert.equal((await mme.air(IMSI)).originHost, "first again");
});

test("a home that accepts and says nothing is passed over", async (t) => {
  const mute = createServer((socket) => socket.resume()).listen(0, "127.0.0.1");
  await once(mute, "listening");
  t.after(() => mute.close());
  const addresses = [{ ...LOOPBACK, port: mute.address().port }, (await home(t, "second")).address];
  const mme = await connectMme(t, addresses, "mme.test", { handshakeTimeoutMs: 500 });
  assert.equal((await mme.air(IMSI)).originHost, "second");
});

test("a connection past the limit is closed", async (t) => {
  const server = await home(t, "home", { maxConnections: 1 });
  const mme = await connectMme(t, server.address);
  await once(connect(server.address).resume(), "close");
  assert.equal(server.counters.refused, 1);
  assert.equal((await mme.air(IMSI)).originHost, "home");
});

test("the default listener has SCTP, or says why not and serves TCP", async (t) => {
  const server = await home(t, "home", { transport: "auto" });
  assert.equal((await (await connectMme(t, server.address)).air(IMSI)).originHost, "home");
  assert.deepEqual(server.transports, hasSctp() ? ["tcp", "sctp"] : ["tcp"]);
  if (hasSctp()) return;
  assert.match(server.withoutSctp, /SCTP is not available: .+/);
  await assert.rejects(home(t, "home", { transport: "both" }), /SCTP is not available/);
  await assert.rejects(connectMme(t, { ...server.address, transport: "sctp" }), /SCTP is not available/);
});
