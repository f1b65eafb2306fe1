import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { systemEnv } from "../../src/core/env.ts";
import { MusterError } from "../../src/core/errors.ts";
import { labImsi, labSubscribers } from "../../src/lab/population.ts";
import { answerTo } from "../../src/wire/diameter/answer.ts";
import { connectDiameter } from "../../src/wire/diameter/client.ts";
import { decodeMessage, encodeMessage } from "../../src/wire/diameter/codec.ts";
import { Command, S6A } from "../../src/wire/diameter/dictionary.ts";
import { Framer } from "../../src/wire/diameter/framer.ts";
import { RequestWriter } from "../../src/wire/diameter/s6a.ts";
import { openHome } from "../support/home.ts";
import { connectMme, eventually, result, s6aClient } from "../support/s6a.ts";

const IMSI = labImsi(0);
const STOCK = { originHost: "stock.test", originRealm: "test" };
const CAPABILITIES = { productName: "Another", authApplicationId: S6A };
const home = (t, options) => openHome(t, [...labSubscribers(systemEnv, 0, 1)], options);
const base = (command, avps) =>
  encodeMessage({ command, applicationId: 0, request: true, hopByHop: 1, endToEnd: 1, avps: { ...STOCK, ...avps } });

/** An MME whose Product-Name is not Muster's. It asks one thing at a time. */
async function stockMme(t, address) {
  const socket = connect(address).on("error", () => {});
  t.after(() => socket.destroy());
  const framer = new Framer((message) => socket.emit("message", message));
  socket.on("data", (chunk) => framer.push(chunk)).write(base(Command.capabilitiesExchange, CAPABILITIES));
  await once(socket, "message");
  const request = (bytes, done) => socket.once("message", (answer) => done(undefined, answer)).write(bytes);
  return { ...s6aClient({ request }, new RequestWriter(STOCK, 0), "test"), close: () => socket.destroy() };
}

async function listenBare(t, onSocket) {
  const server = createServer((socket) => {
    t.after(() => socket.destroy());
    onSocket(socket.on("error", () => {}));
  }).listen(0, "127.0.0.1");
  t.after(() => server.close());
  await once(server, "listening");
  return { host: "127.0.0.1", port: server.address().port };
}

test("an overloaded home gives a stock MME 4181 and 5012, and tells Muster's own nodes that it is busy", async (t) => {
  const { address } = await home(t, { maxInFlight: 0 });
  const [stock, own] = [await stockMme(t, address), await connectMme(t, address)];
  assert.equal(result(await stock.air(IMSI)), "3gpp-4181");
  const ula = await stock.ulr(IMSI);
  assert.deepEqual([result(ula), ula.ulaFlags, ula.subscriptionData], [5012, 1, {}]);
  assert.deepEqual([result(await own.air(IMSI)), result(await own.ulr(IMSI))], [3004, 3004]);
  stock.close();
});

test("so does a home whose database is down, while a lasting refusal keeps its code", async (t) => {
  const { address, store } = await home(t);
  const stock = await stockMme(t, address);
  assert.equal(result(await stock.air(labImsi(1))), "3gpp-5001");
  store.spendSeq = store.changeLocation = () => Promise.reject(new MusterError("store-unavailable", "it is down"));
  assert.deepEqual([result(await stock.air(IMSI)), result(await stock.ulr(IMSI))], ["3gpp-4181", 5012]);
  stock.close();
});

test("a peer of another realm is logged as a mismatch only if it is not Muster", async (t) => {
  const { address, log } = await home(t);
  const mismatches = () => log.lines.filter(({ message }) => message.startsWith("realm mismatch"));
  assert.equal(result(await (await connectMme(t, address)).air(IMSI)), 2001);
  assert.deepEqual(mismatches(), []);
  (await stockMme(t, address)).close();
  assert.deepEqual(
    mismatches().map(({ originHost }) => originHost),
    [STOCK.originHost],
  );
});

test("an unknown AVP is refused only with the M bit, and a ULR needs RAT-Type and an MME", async (t) => {
  const { address, store } = await home(t);
  const mme = await connectMme(t, address);
  const unknown = (mandatory, code = 9999) => ({ other: [{ code, vendor: 10415, mandatory, data: Buffer.alloc(4) }] });
  const refused = await mme.air(IMSI, {}, unknown(true));
  assert.equal(result(refused), 5001);
  assert.ok(refused.failedAvp);
  assert.equal(result(await mme.ulr(IMSI, unknown(true))), 5001);
  assert.equal(result(await mme.ulr(IMSI, { ratType: undefined })), 5005);
  assert.equal(result(await mme.ulr(IMSI, { ulrFlags: 32 })), "3gpp-5421");
  assert.equal(await store.location(IMSI), undefined);
  assert.equal(result(await mme.air(IMSI, {}, unknown(false))), 2001);
  const supportedServices = 3143;
  assert.equal(result(await mme.ulr(IMSI, unknown(true, supportedServices))), 2001);
});

test("a link that goes silent fails its request long before the timeout; a slow home keeps its link", async (t) => {
  const [{ address }, slow] = [await home(t), await home(t)];
  const { spendSeq } = slow.store;
  slow.store.spendSeq = (...args) => sleep(5000).then(() => spendSeq(...args));
  let frozen = false;
  const backhaul = await listenBare(t, (near) => {
    const far = connect(address).on("error", () => {});
    near.on("data", (chunk) => frozen || far.write(chunk)).on("close", () => far.destroy());
    far.on("data", (chunk) => frozen || near.write(chunk));
  });
  const options = { requestTimeoutMs: 60_000, drainMs: 100 };
  const [cut, patient] = [await connectMme(t, backhaul, "a", options), await connectMme(t, slow.address, "b", options)];
  frozen = true;
  const late = patient.air(IMSI);
  await assert.rejects(cut.air(IMSI), { code: "home-unreachable" });
  assert.deepEqual([cut.client.connected, cut.client.counters.timeouts], [false, 0]);
  frozen = false;
  assert.deepEqual([result(await late), patient.client.counters.connections], [2001, 1]);
});

test("a client dials again at once after REBOOTING, and waits after BUSY or DO_NOT_WANT_TO_TALK_TO_YOU", async (t) => {
  const dials = [0, 0, 0];
  for (const disconnectCause of [2, 1, 0]) {
    const address = await listenBare(t, (socket) => {
      dials[disconnectCause]++;
      const framer = new Framer((bytes) => {
        const message = decodeMessage(bytes);
        if (message.command !== Command.capabilitiesExchange) socket.end();
        else {
          socket.write(answerTo(message, STOCK, CAPABILITIES));
          socket.write(base(Command.disconnectPeer, { disconnectCause }));
        }
      });
      socket.on("data", (chunk) => framer.push(chunk));
    });
    const client = connectDiameter({ address, identity: { originHost: "mme.test", originRealm: "test" } });
    t.after(() => client.close());
  }
  await eventually(() => dials[0] >= 5, "redialling");
  assert.deepEqual(dials.slice(1), [1, 1]);
});
