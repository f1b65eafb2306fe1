import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as delay } from "node:timers/promises";
import { formatAddress } from "../../src/core/address.ts";
import { systemEnv } from "../../src/core/env.ts";
import { MusterError } from "../../src/core/errors.ts";
import { sleep, Task, toPromise } from "../../src/core/task.ts";
import { SimulatedClock } from "../../src/lab/clock.ts";
import { labImsi, labSubscribers } from "../../src/lab/population.ts";
import { HomeQueue, LONGEST_WAIT_MS } from "../../src/serving/home-queue.ts";
import { startServing } from "../../src/serving/server.ts";
import { MAX_PENDING_REQUESTS } from "../../src/wire/diameter/peer.ts";
import { UE_CAPABILITY } from "../../src/wire/nas/capability.ts";
import { AttachRequest, AuthenticationRequest, AuthenticationResponse } from "../../src/wire/nas/emm.ts";
import { ESM_DUMMY } from "../../src/wire/nas/esm.ts";
import { messageKey } from "../../src/wire/nas/message.ts";
import { NO_KEY } from "../../src/wire/nas/security-mode.ts";
import { openHome } from "../support/home.ts";
import { eventually } from "../support/s6a.ts";

function queued(limit) {
  const env = new SimulatedClock(1);
  const home = { asked: [], underWay: 0, most: 0 };
  const queue = new HomeQueue(env, limit);
  function* request(name, ms, fails) {
    home.asked.push(name);
    home.most = Math.max(home.most, ++home.underWay);
    if (ms) yield* sleep(env, ms);
    home.underWay--;
    if (fails) throw new MusterError("home-unreachable", name);
    return name;
  }
  const ask = (name, ms, fails) => queue.inTurn(request(name, ms, fails));
  const outcomes = (roles) => env.until(Promise.all(roles.map((role) => toPromise(role).catch(({ code }) => code))));
  return { env, home, ask, outcomes };
}

test("requests go to home in order and never too many, whether they succeed or fail", async () => {
  const { home, ask, outcomes } = queued(3);
  const names = Array.from({ length: 20 }, (_, n) => n);
  const results = await outcomes(names.map((n) => ask(n, 1 + ((7 * n) % 5), n % 4 === 0)));
  assert.deepEqual(
    results,
    names.map((n) => (n % 4 === 0 ? "home-unreachable" : n)),
  );
  assert.deepEqual([home.asked, home.most], [names, 3]);
});

test("an attach that ends while it waits asks nothing, and one that ends later frees its place", async () => {
  const { home, ask, outcomes } = queued(1);
  const tasks = ["sent", "waiting"].map((name) => new Task(ask(name, 10), () => assert.fail("it was cancelled")));
  for (const task of tasks) task.start();
  for (const task of tasks) task.cancel();
  assert.deepEqual(await outcomes([ask("next", 10)]), ["next"]);
  assert.deepEqual([home.asked, home.most], [["sent", "next"], 1]);
});

test("a request that has waited too long is refused, and is not sent", async () => {
  const { home, ask, outcomes } = queued(1);
  assert.deepEqual(await outcomes([ask("a", LONGEST_WAIT_MS), ask("b", 1), ask("c", 1)]), ["a", "b", "busy"]);
  assert.deepEqual(home.asked, ["a", "b"]);
});

test("a request that finds the queue full is refused at once, and alone", () => {
  const { home, ask } = queued(1);
  const ended = [];
  for (let n = 0; n <= MAX_PENDING_REQUESTS + 1; n++) {
    new Task(ask(n, 1), (error) => ended.push([n, error?.code])).start();
  }
  assert.deepEqual([ended, home.asked], [[[MAX_PENDING_REQUESTS + 1, "busy"]], [0]]);
});

test("a long queue whose requests all fail at once is emptied", async () => {
  const { ask, outcomes } = queued(1);
  const results = await outcomes([ask("first", 1), ...Array.from({ length: 20_000 }, () => ask("down", 0, true))]);
  assert.deepEqual(new Set(results), new Set(["first", "home-unreachable"]));
});

test("a storm that is larger than home's limit has no device turned away", async (t) => {
  const devices = 5000;
  const { address, store } = await openHome(t, labSubscribers(systemEnv, 0, devices), {
    maxInFlight: 4200,
    history: false,
  });
  // Home is slow: it answers nothing until well after the node has sent what it will.
  const { indOf } = store;
  let asked = 0;
  const late = eventually(() => asked >= 4096, "a full window").then(() => delay(200));
  store.indOf = (host) => ++asked && late.then(() => indOf(host));
  const replies = [];
  let receive;
  const radio = { send: (device, pdu) => (replies[device] ??= messageKey(pdu)), listen: (to) => (receive = to) };
  const serving = await startServing({ home: formatAddress(address), listen: radio });
  t.after(() => serving.close());
  const request = { attachType: 1, ksi: NO_KEY, ueNetworkCapability: UE_CAPABILITY, esm: ESM_DUMMY };
  for (let n = 0; n < devices; n++) receive(n, AttachRequest.encode({ identity: { imsi: labImsi(n) }, ...request }));
  await eventually(() => Object.keys(replies).length === devices, "a reply to each device");
  assert.deepEqual(new Set(replies), new Set([AuthenticationRequest.key]));
  // A wrong answer ends each attach, so that closing has none to wait for.
  for (let n = 0; n < devices; n++) receive(n, AuthenticationResponse.encode({ res: Buffer.alloc(8) }));
});
