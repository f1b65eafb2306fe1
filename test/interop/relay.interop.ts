import assert from "node:assert/strict";
import { test } from "node:test";
import { Usim } from "../../src/crypto/usim.ts";
import { answerTo } from "../../src/wire/diameter/answer.ts";
import { decodeMessage } from "../../src/wire/diameter/codec.ts";
import { RequestWriter } from "../../src/wire/diameter/s6a.ts";
import { listenDiameter } from "../../src/wire/diameter/server.ts";
import { subscriber } from "../store/suite.ts";
import { authority } from "../support/certificates.ts";
import { FREE_DIAMETER, startFreeDiameter } from "../support/free-diameter.ts";
import { LOOPBACK, openHome } from "../support/home.ts";
import { result, s6aClient } from "../support/s6a.ts";

test("freeDiameter relays AIR and ULR to home, and a CLR back, over mutual TLS", async (t) => {
  const ca = authority();
  const { imsi, key } = subscriber(1);
  const { address, server, store } = await openHome(t, [subscriber(1)], {
    originHost: "hss.home.test",
    originRealm: "home.test",
    tls: ca.issue("hss.home.test"),
    peers: [{ originHost: FREE_DIAMETER.originHost, servingNetworks: ["00101"], relay: true }],
  });
  const identity = { originHost: "mme.visited.test", originRealm: "visited.test" };
  const incoming = [];
  const onRequest = (bytes) => answerTo(incoming[incoming.push(decodeMessage(bytes)) - 1], identity, {});
  const listener = await listenDiameter({ address: LOOPBACK, identity, onRequest, tls: ca.issue(identity.originHost) });
  t.after(() => listener.close());
  const relay = await startFreeDiameter({
    tls: ca.issue(FREE_DIAMETER.originHost),
    connectTo: [
      { originHost: "hss.home.test", port: address.port },
      { originHost: identity.originHost, port: listener.address.port },
    ],
  });
  t.after(() => relay.stop());
  await relay.until(
    () =>
      server.peers().length + listener.peers().length === 2 && relay.output().match(/> 'STATE_OPEN'/g)?.length === 2,
  );

  const mme = s6aClient(listener.peers()[0], new RequestWriter(identity, Date.now()), "home.test");
  const [{ rand, autn, xres }] = (await mme.air(imsi)).authenticationInfo.eutranVector;
  assert.deepEqual(new Usim(key, []).authenticate(rand, autn).res, xres);
  assert.equal(result(await mme.ulr(imsi)), 2001);
  assert.equal(result(await mme.ulr("001019999999999")), "3gpp-5001");
  await store.removeSubscriber(imsi);
  await relay.until(() => incoming.length > 0);
  assert.deepEqual(
    [incoming[0].command, incoming[0].avps.userName, incoming[0].avps.routeRecord],
    [317, imsi, ["hss.home.test"]],
  );
});
