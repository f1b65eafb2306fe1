import assert from "node:assert/strict";
import { test } from "node:test";
import { promisify } from "node:util";
import { answerTo } from "../../src/wire/diameter/answer.ts";
import { decodeMessage, encodeMessage } from "../../src/wire/diameter/codec.ts";
import { Command, ResultCode, S6A, VENDOR_3GPP } from "../../src/wire/diameter/dictionary.ts";
import { listenDiameter } from "../../src/wire/diameter/server.ts";
import { FREE_DIAMETER, startFreeDiameter } from "../support/free-diameter.ts";

const HSS = { originHost: "hss.home.test", originRealm: "home.test" };
const MME = { originHost: "mme.visited.test", originRealm: "visited.test" };
const vector = {
  rand: Buffer.alloc(16, 1),
  xres: Buffer.alloc(8, 2),
  autn: Buffer.alloc(16, 3),
  kasme: Buffer.alloc(32, 4),
};

/** Two Muster nodes with freeDiameterd as the relay between them. */
async function startChain(t, { watchdogMs, watchdogSeconds }) {
  const requests = [];
  const causes = [];
  const log = { debug() {}, info: ({ cause }) => cause && causes.push(cause), warn() {}, error() {} };
  const onRequest = (bytes) => {
    requests.push(decodeMessage(bytes));
    return answerTo(requests.at(-1), HSS, { authenticationInfo: { eutranVector: [vector] } });
  };
  const address = { host: "127.0.0.1", port: 0 };
  const nodes = await Promise.all(
    [MME, HSS].map((identity) => listenDiameter({ address, identity, onRequest, watchdogMs, log })),
  );
  const closeAll = () => Promise.all(nodes.map((node) => node.close()));
  t.after(closeAll);
  const connectTo = [MME, HSS].map(({ originHost }, i) => ({ originHost, port: nodes[i].address.port }));
  const daemon = await startFreeDiameter({ connectTo, watchdogSeconds, dumpMessages: true });
  t.after(() => daemon.stop());
  await daemon.until(() => daemon.output().match(/-> 'STATE_OPEN'/g)?.length === 2);
  const received = (from, command, flags) =>
    new RegExp(`RCV from '${from.originHost}':.*0/${command} f:${flags}`).test(daemon.output());
  return { nodes, closeAll, daemon, requests, causes, received };
}

test("freeDiameterd relays an AIR, and answers Muster's watchdogs and DPRs", async (t) => {
  const { nodes, closeAll, daemon, requests, received } = await startChain(t, { watchdogMs: 500 });
  const [relay] = nodes[0].peers();
  assert.equal(relay.originRealm, FREE_DIAMETER.originRealm);
  assert.equal(relay.originHost, FREE_DIAMETER.originHost);
  const air = encodeMessage({
    command: Command.authenticationInformation,
    applicationId: S6A,
    request: true,
    proxiable: true,
    hopByHop: 0,
    endToEnd: 5,
    avps: {
      sessionId: `${MME.originHost};1;1`,
      vendorSpecificApplicationId: [{ vendorId: VENDOR_3GPP, authApplicationId: S6A }],
      authSessionState: 1,
      ...MME,
      destinationRealm: HSS.originRealm,
      userName: "001010000000001",
      visitedPlmnId: Buffer.from("00f110", "hex"),
    },
  });
  const { avps } = decodeMessage(await promisify(relay.request).call(relay, air));
  assert.deepEqual([avps.resultCode, avps.authenticationInfo], [ResultCode.success, { eutranVector: [vector] }]);
  assert.deepEqual(requests[0].avps.routeRecord, [MME.originHost]);

  await daemon.until(() => nodes.every((node) => node.counters.watchdogsAnswered > 0));
  await closeAll();
  await daemon.until(() => [MME, HSS].every((from) => received(from, Command.disconnectPeer, "R---")));
  assert.doesNotMatch(daemon.output(), /Parsing error|Message discarded/);
});

test("Muster answers freeDiameterd's watchdogs and DPRs", async (t) => {
  const { closeAll, daemon, causes, received } = await startChain(t, { watchdogSeconds: 6 });
  await daemon.until(() => [MME, HSS].every((from) => received(from, Command.deviceWatchdog, "----")));
  await daemon.stop();
  assert.ok(
    [MME, HSS].every((from) => received(from, Command.disconnectPeer, "----")),
    daemon.output(),
  );
  await closeAll();
  assert.deepEqual(causes, ["the peer asked to disconnect", "the peer asked to disconnect"]);
  assert.doesNotMatch(daemon.output(), /Parsing error|Message discarded/);
});
