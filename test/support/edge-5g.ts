import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { createServer as createHttp2Server } from "node:http2";
import { createServer } from "node:net";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { formatAddress, parseAddress } from "../../src/core/address.ts";
import { systemEnv } from "../../src/core/env.ts";
import { seqOf } from "../../src/crypto/vector.ts";
import { labSubscribers } from "../../src/lab/population.ts";
import { defaultPolicy } from "../../src/protocols/shared/policy.ts";
import { listenOn } from "../../src/wire/listen.ts";
import { startMuster, tempFolder } from "./cli.ts";
import { LOOPBACK, openHome, sqnIn } from "./home.ts";
import { connectMme, eventually } from "./s6a.ts";
import { challenge, sbiClient } from "./sbi.ts";

/** All but the last subscriber are in the group `meters`, which has opted in. */
export async function fillMeters(store, members, prefetch) {
  const subscribers = [...labSubscribers(systemEnv, 0, members + 1)];
  await store.putSubscribers(subscribers);
  const policy = { ...defaultPolicy(), protocols: ["eps-aka"], prefetch, profile: { apns: [{ name: "meters" }] } };
  const outsider = subscribers.pop();
  const group = await store.createGroup("meters", policy, { imsis: subscribers.map(({ imsi }) => imsi) });
  return { subscribers, outsider, group };
}

/** `muster edge --sbi` as a process, with its state in `folder`. */
export async function spawnEdge(t, home, folder, ...more) {
  const addresses = ["--home", home, "--listen", "127.0.0.1:0", "--sbi", "127.0.0.1:0"];
  const edge = await startMuster([
    "edge",
    ...addresses,
    "--state",
    join(folder, "edge.db"),
    "--warm",
    "meters",
    ...more,
  ]);
  t.after(() => edge.stop("SIGKILL"));
  return { ...edge, call: sbiClient(t, parseAddress(/"sbi":"([^"]+)"/.exec(edge.output.stderr)[1])) };
}

/**
 * Each device asks in turn in 4G and in 5G, while the edge is killed again and again. In two runs of three home is out of
 * reach, so the edge must go on from its state file.
 */
export async function killEdgeRepeatedly(t, kills) {
  const home = await openHome(t, []);
  const { subscribers } = await fillMeters(home.store, 64, 32);
  const deaf = createServer((socket) => socket.destroy());
  const nowhere = await listenOn(deaf, LOOPBACK);
  t.after(() => deaf.close());
  const folder = tempFolder();
  const [highest, faults, served] = [new Map(), [], { "4G": 0, "5G": 0, offline: 0 }];

  for (let kill = 0; kill < kills; kill++) {
    const offline = kill % 3 > 0;
    const issued = seqOf((await home.store.subscriber(subscribers[0].imsi)).sqn);
    const edge = await spawnEdge(t, formatAddress(offline ? nowhere : home.address), folder);
    const mme = await connectMme(t, parseAddress(edge.address));
    // On a busy machine the edge may give up waiting for home. Killed each time before it had restocked, it would run dry.
    let [count, killed, stocked] = [0, false, offline];
    const lanes = subscribers.map(async ({ imsi, key }, lane) => {
      for (let turn = lane; !killed; turn++) {
        const generation = turn % 2 ? "4G" : "5G";
        const asked =
          generation === "4G"
            ? mme.air(imsi).then((answer) => answer.authenticationInfo?.eutranVector[0])
            : challenge(edge.call, `imsi-${imsi}`, key);
        const vector = await asked.catch(() => undefined);
        if (!vector?.autn) {
          await sleep(50);
          continue;
        }
        const sqn = sqnIn(key, vector);
        const id = `${imsi}/${sqn % 32}`;
        if (seqOf(sqn) <= (highest.get(id) ?? -1)) faults.push(`${id}: ${seqOf(sqn)} after ${highest.get(id)}`);
        highest.set(id, seqOf(sqn));
        served[generation]++;
        served.offline += Number(offline);
        count++;
        stocked ||= lane === 0 && seqOf(sqn) > issued;
      }
    });
    t.after(() => {
      killed = true;
    });
    await eventually(() => stocked && count >= 100, `100 vectors in run ${kill}`).catch((error) =>
      assert.fail(`${error.message}, but ${count}:\n${edge.output.stderr.slice(0, 3000)}`),
    );
    await sleep(kill % 7);
    await edge.stop("SIGKILL");
    killed = true;
    await Promise.all([...lanes, mme.client.close()]);
  }
  assert.deepEqual(faults, []);
  t.diagnostic(JSON.stringify(served));
}

const plmnId = { mcc: "001", mnc: "01" };

/** An AMF or SMF that takes callbacks. `heard` collects them, and while `status` is an error they are refused. */
export async function networkFunction(t, amfId = "020040") {
  const nf = { heard: [], status: 204, instance: randomUUID() };
  const server = createHttp2Server(async (request, response) => {
    const body = await json(request).catch(() => undefined);
    if (nf.status < 300) nf.heard.push({ path: request.url, ...body });
    response.writeHead(nf.status).end();
  });
  server.on("session", (session) => t.after(() => session.destroy()));
  const origin = `http://${formatAddress(await listenOn(server, LOOPBACK))}`;
  t.after(() => void server.close());
  const guami = { plmnId, amfId };
  const uecm = (imsi) => `/nudm-uecm/v1/imsi-${imsi}/registrations`;
  return Object.assign(nf, {
    reasons: (imsi) => nf.heard.filter(({ path }) => path === `/${imsi}/dereg`).map(({ deregReason }) => deregReason),
    changes: (imsi) => JSON.stringify(nf.heard.filter(({ path }) => path === `/${imsi}/sdm`)),
    register: (call, imsi, more = {}) =>
      call("PUT", `${uecm(imsi)}/amf-3gpp-access`, {
        ...{ amfInstanceId: nf.instance, deregCallbackUri: `${origin}/${imsi}/dereg`, guami, ratType: "NR" },
        ...{ pei: "imeisv-4370816125816151", initialRegistrationInd: true, ...more },
      }),
    purge: (call, imsi) => call("PATCH", `${uecm(imsi)}/amf-3gpp-access`, { guami, purgeFlag: true }),
    session: (call, imsi) =>
      call("PUT", `${uecm(imsi)}/smf-registrations/1`, {
        ...{ smfInstanceId: nf.instance, pduSessionId: 1, singleNssai: { sst: 1 }, plmnId },
        deregCallbackUri: `${origin}/${imsi}/dereg`,
      }),
    subscribe: (call, imsi, resource) =>
      call("POST", `/nudm-sdm/v2/imsi-${imsi}/sdm-subscriptions`, {
        ...{ nfInstanceId: nf.instance, callbackReference: `${origin}/${imsi}/sdm` },
        monitoredResourceUris: [`imsi-${imsi}/${resource}`],
      }),
  });
}

/** All that a stock core asks, from the challenge to a session's policy. */
export async function registerFully(call, { imsi, key }, amf, smf, identity = `imsi-${imsi}`) {
  const run = await challenge(call, identity, key);
  assert.equal(run.status, 201, JSON.stringify(run.body));
  assert.equal((await run.confirm()).body.kseaf, run.kseaf);
  const supi = `imsi-${imsi}`;
  const ok = async (asked) => {
    const { status, body } = await asked;
    assert.ok(status < 300, JSON.stringify(body));
    return body;
  };
  await ok(amf.register(call, imsi));
  await ok(call("GET", `/nudm-sdm/v2/${supi}/am-data`));
  await ok(amf.subscribe(call, imsi, "am-data"));
  await ok(call("POST", "/npcf-am-policy-control/v1/policies", { supi }));
  const [dnn] = Object.keys((await ok(call("GET", `/nudm-sdm/v2/${supi}/sm-data`)))[0].dnnConfigurations);
  await ok(smf.session(call, imsi));
  await ok(smf.subscribe(call, imsi, "sm-data"));
  await ok(call("POST", "/npcf-smpolicycontrol/v1/sm-policies", { supi, dnn, sliceInfo: { sst: 1 } }));
  return dnn;
}
