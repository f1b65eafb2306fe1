// Run by sctp.interop.ts, under a kernel that has SCTP.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { connect } from "node:net";
import { test } from "node:test";
import { Usim } from "../../src/crypto/usim.ts";
import { startEdge } from "../../src/edge/server.ts";
import { answerTo } from "../../src/wire/diameter/answer.ts";
import { connectDiameter } from "../../src/wire/diameter/client.ts";
import { decodeMessage } from "../../src/wire/diameter/codec.ts";
import { parseEndpoints } from "../../src/wire/diameter/endpoint.ts";
import { RequestWriter } from "../../src/wire/diameter/s6a.ts";
import { listenDiameter } from "../../src/wire/diameter/server.ts";
import { subscriber } from "../store/suite.ts";
import { authority } from "../support/certificates.ts";
import { startFreeDiameter } from "../support/free-diameter.ts";
import { LOOPBACK, openHome } from "../support/home.ts";
import { connectMme, result, s6aClient } from "../support/s6a.ts";

const subscribers = Array.from({ length: 200 }, (_, at) => subscriber(at + 1));
const [{ imsi }] = subscribers;
const HOME = { originHost: "hss.home.test", originRealm: "home.test", transport: "auto" };
const identity = { originHost: "mme.visited.test", originRealm: "visited.test" };
const overSctp = (address) => ({ ...address, transport: "sctp" });

/** freeDiameter has TCP turned off, and relays for an MME. */
async function attachThroughFreeDiameter(t, originHost, server, store) {
  const incoming = [];
  const onRequest = (bytes) => answerTo(incoming[incoming.push(decodeMessage(bytes)) - 1], identity, {});
  const listener = await listenDiameter({ address: LOOPBACK, transport: "sctp", identity, onRequest });
  t.after(() => listener.close());
  const relay = await startFreeDiameter({
    sctp: true,
    connectTo: [
      { originHost, port: server.address.port },
      { originHost: identity.originHost, port: listener.address.port },
    ],
  });
  t.after(() => relay.stop());
  await relay.until(() => relay.output().match(/> 'STATE_OPEN'/g)?.length === 2);
  const mme = s6aClient(listener.peers()[0], new RequestWriter(identity, Date.now()), "home.test");
  const answers = await Promise.all(subscribers.map((each) => mme.air(each.imsi)));
  for (const [at, answer] of answers.entries()) {
    const [{ rand, autn, xres }] = answer.authenticationInfo.eutranVector;
    assert.deepEqual(new Usim(subscribers[at].key, []).authenticate(rand, autn).res, xres);
  }
  const updates = await Promise.all(subscribers.map((each) => mme.ulr(each.imsi)));
  assert.deepEqual(updates.map(result), Array(200).fill(2001));
  await store.removeSubscriber(imsi);
  await relay.until(() => incoming.some(({ command, avps }) => command === 317 && avps.userName === imsi));
}

test("freeDiameter sends home 200 AIRs and 200 ULRs at once, and takes a CLR", async (t) => {
  const { server, store } = await openHome(t, subscribers, HOME);
  assert.deepEqual(server.transports, ["tcp", "sctp"]);
  await attachThroughFreeDiameter(t, HOME.originHost, server, store);
});

test("so it does with an edge, whose link to home is SCTP too", async (t) => {
  const { address, store } = await openHome(t, subscribers, { ...HOME, transport: "sctp" });
  const edge = await startEdge({ ...HOME, originHost: "edge.home.test", address: LOOPBACK, home: overSctp(address) });
  t.after(() => edge.close());
  await attachThroughFreeDiameter(t, "edge.home.test", edge, store);
});

test("mutual TLS works over SCTP, and the list of peers sees the peer's address", async (t) => {
  const ca = authority();
  const peers = [{ originHost: "mme.test", addresses: ["127.0.0.0/8"], servingNetworks: "any" }];
  const { address } = await openHome(t, subscribers, { ...HOME, peers, tls: ca.issue(HOME.originHost) });
  const tls = { ...ca.issue("mme.test"), serverName: HOME.originHost };
  const mme = await connectMme(t, overSctp(address), "mme.test", { tls });
  const answers = await Promise.all(subscribers.map((each) => mme.air(each.imsi)));
  assert.deepEqual(answers.map(result), Array(200).fill(2001));
});

test("a message larger than the send buffer arrives, over IPv6", async (t) => {
  const data = Buffer.alloc(900_000, 7);
  const onRequest = (bytes) => answerTo(decodeMessage(bytes), identity, { userName: String(bytes.includes(data)) });
  const server = await listenDiameter({ address: { host: "::1", port: 0 }, transport: "sctp", identity, onRequest });
  t.after(() => server.close());
  const mme = await connectMme(t, overSctp(server.address));
  assert.equal((await mme.ask(318, data.toString())).userName, "true");
});

test("a multi-homed home answers on each address, and outlives the loss of a path", async (t) => {
  const { address, server } = await openHome(t, subscribers, {
    ...HOME,
    address: { host: "127.0.0.2+127.0.0.3", port: 0 },
  });
  for (const text of ["127.0.0.2", "127.0.0.3", "sctp://127.0.0.2", "sctp://127.0.0.3"]) {
    const mme = await connectMme(t, parseEndpoints(`${text}:${address.port}`));
    assert.equal(result(await mme.air(imsi)), 2001);
    await mme.client.close();
  }
  const mme = await connectMme(t, parseEndpoints(`sctp://127.0.0.2+127.0.0.3:${address.port}`));
  // Routes are changed only in a kernel that the test has booted itself.
  if (process.env.MUSTER_OWN_KERNEL) {
    execFileSync("ip", "route add blackhole 127.0.0.2/32 table local".split(" "));
    await assert.rejects(once(connect(address.port, "127.0.0.2"), "connect"));
  }
  for (let round = 0; round < 3; round++) assert.equal(result(await mme.air(imsi)), 2001);
  assert.equal(server.counters.connections, 5);
});

test("a port that is taken, and one where nothing listens, are named", async (t) => {
  const options = { address: LOOPBACK, transport: "sctp", identity, onRequest: (bytes) => bytes };
  const server = await listenDiameter(options);
  const { address } = server;
  await assert.rejects(listenDiameter({ ...options, address, transport: "auto" }), /over SCTP: EADDRINUSE/);
  await server.close();
  const client = connectDiameter({ address: overSctp(address), identity });
  t.after(() => client.close());
  await assert.rejects(client.ready(1500), /sctp:\/\/127.0.0.1:\d+ is unreachable: ECONNREFUSED/);
});
