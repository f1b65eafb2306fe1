import assert from "node:assert/strict";
import { MusterError } from "../../src/core/errors.ts";
import { toPromise } from "../../src/core/task.ts";
import { akaFunctions } from "../../src/crypto/algorithm.ts";
import { EdgeNode } from "../../src/edge/node.ts";
import { edgeIdentity } from "../../src/edge/server.ts";
import { HomeNode } from "../../src/home/node.ts";
import { homeIdentity } from "../../src/home/server.ts";
import { SimulatedClock } from "../../src/lab/clock.ts";
import { labSubscribers } from "../../src/lab/population.ts";
import { MemoryStateFile } from "../../src/lab/simulation.ts";
import { defaultPolicy } from "../../src/protocols/shared/policy.ts";
import { openStore } from "../../src/store/open.ts";
import { answerTo } from "../../src/wire/diameter/answer.ts";
import { decodeMessage } from "../../src/wire/diameter/codec.ts";
import { RequestWriter } from "../../src/wire/diameter/s6a.ts";
import { recordingLog, sqnIn } from "../support/home.ts";
import { result, s6aClient } from "../support/s6a.ts";

export const HOUR = 3_600_000;
const ONE_WAY_MS = 50;

export const vectorIn = (answer) => answer.authenticationInfo.eutranVector[0];

/** Returns the vector's SQN. */
export function assertValid({ key }, answer) {
  assert.equal(result(answer), 2001, answer.errorMessage);
  const { rand, xres } = vectorIn(answer);
  assert.deepEqual(xres, akaFunctions(key).f2345(rand).res);
  return sqnIn(key, vectorIn(answer));
}

/**
 * A home, an edge 100 ms from it, and MMEs, in simulated time. The first `members` subscribers are in a group that has
 * opted in, and five more are in none. A test sets `link`, `skewMs` (the edge's clock alone) and `caller` (its rights).
 */
export async function simulateEdge(t, members, { policy: more = {}, warm = undefined } = {}) {
  const clock = new SimulatedClock(1);
  const store = await openStore({ db: ":memory:", env: clock });
  t.after(() => store.close());
  const subscribers = [...labSubscribers(clock, 0, members + 5)];
  const imsis = subscribers.map(({ imsi }) => imsi);
  const profile = { apns: [{ name: "meters" }] };
  const policy = { ...defaultPolicy(), protocols: ["eps-aka"], prefetch: 4, profile, ...more };
  await store.putSubscribers(subscribers);
  const { gid } = await store.createGroup("meters", policy, { imsis: imsis.slice(0, members) });
  const home = new HomeNode({ env: clock, store, identity: homeIdentity({}), history: true });
  const identity = edgeIdentity({});
  const log = recordingLog();
  const mmes = [];
  let listener;

  const later = (action) => void clock.setTimer(ONE_WAY_MS, action);
  const down = (done) => void clock.setTimer(0, () => done(new MusterError("home-unreachable", "the link is down")));
  const carry = (handle) => (message, done) => {
    if (world.link === "down") down(done);
    else if (world.link === "silent") clock.setTimer(10_000, () => down(done));
    else
      later(() =>
        handle(message, (answer) => later(() => (world.link === "up" ? done(undefined, answer) : down(done)))),
      );
  };
  const link = {
    realm: homeIdentity({}).originRealm,
    listen: (answer, onOpen) => {
      listener = { answer, onOpen };
    },
    request: carry((message, reply) => {
      world.sent.push(decodeMessage(message));
      clock.hold(home.handle(message, world.caller).then(reply));
    }),
  };
  const toEdge = carry((message, reply) => listener.answer(message).then(reply));
  const peer = { ...identity, remoteAddress: "simulated", relays: true, isMuster: true, request: toEdge };
  const poll = () => {
    if (world.link === "up") clock.hold(home.deliver([{ peer }]));
    clock.setTimer(100, poll);
  };

  function connect(originHost, direct = false) {
    const own = { originHost, originRealm: identity.originRealm };
    const handle = (message) => (direct ? home.handle(message) : toPromise(world.edge.handle(message)));
    const request = (message, done) => {
      const answer = handle(message).then((bytes) => done(undefined, bytes));
      if (direct) clock.hold(answer);
    };
    const writer = new RequestWriter(own, clock.now());
    const client = s6aClient({ request }, writer, own.originRealm);
    const timed = Object.entries(client).map(([name, call]) => [name, (...args) => clock.until(call(...args))]);
    const mme = {
      ...{ ...Object.fromEntries(timed), ...own, client, writer, away: direct, incoming: [] },
      request(bytes, done) {
        const message = decodeMessage(bytes);
        mme.incoming.push({ ...message, bytes });
        clock.setTimer(1, () => done(undefined, answerTo(message, own, {})));
      },
    };
    mmes.push(mme);
    return mme;
  }

  const env = {
    now: () => clock.now() + world.skewMs,
    uptime: () => clock.uptime(),
    random: clock.random,
    setTimer: (ms, action) => clock.setTimer(ms, action),
  };
  const world = {
    ...{ clock, store, subscribers, imsis, gid, policy, log, connect, identity },
    ...{ link: "up", skewMs: 0, caller: undefined, edge: undefined, file: new MemoryStateFile(), sent: [] },
    mme: connect("mme.test"),
    pass: (ms) => clock.advance(ms),
    history: home.history,
    vectorsMade: () => home.stats().vectors,
    /** Sends the edge a request as if from home. */
    async fromHome(command, avps) {
      const bytes = new RequestWriter(homeIdentity({}), clock.now()).encode(command, avps);
      return decodeMessage(await clock.until(listener.answer(bytes))).avps;
    },
    reconnect() {
      world.link = "up";
      listener.onOpen();
    },
    /** As after a kill: what was not written is lost. */
    restart(stateFile = world.file) {
      world.edge?.stop();
      world.file = stateFile;
      const peers = () => mmes.filter(({ away }) => !away);
      world.edge = new EdgeNode({ env, identity, home: link, peers, stateFile, log, warm });
    },
    copyOfState() {
      world.edge.table.flush();
      const copy = new MemoryStateFile();
      copy.write(world.file.load(0), []);
      return copy;
    },
  };
  world.restart();
  poll();
  return world;
}
