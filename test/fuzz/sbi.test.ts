import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http2";
import { test } from "node:test";
import { conceal, SuciKey } from "../../src/crypto/suci.ts";
import { makeAuts } from "../../src/crypto/vector.ts";
import { encodeTbcd } from "../../src/wire/identity.ts";
import { fleet } from "../store/suite.ts";
import { LOOPBACK, openHome } from "../support/home.ts";
import { challenge, SNN, sbiClient } from "../support/sbi.ts";
import { mutator } from "./mutator.ts";

const REQUESTS = Number(process.env.MUSTER_FUZZ_REQUESTS ?? 2000);
const HANG_MS = 30_000;
const ID = "380b2916-d4f4-4a54-b5cf-0c92c22fad93";
const METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS"];
const ODD = [
  null,
  true,
  0,
  -1,
  256,
  2 ** 53,
  0.5,
  "",
  "0",
  "*",
  "\0",
  "\r\n",
  "\ud800",
  "é€",
  "__proto__",
  "9".repeat(5000),
  [],
  {},
];
const ODD_TEXT = [
  "",
  "%",
  "%00",
  "%ff",
  "..",
  "__proto__",
  "constructor",
  "imsi-",
  "suci-0",
  "null",
  "{}",
  "9".repeat(300),
];
const subscribers = fleet(8);

/** One body with what every route reads, since each ignores the rest. So a new route gets a fair start. */
function bodyFor(supi, callback) {
  const [plmnId, slice] = [{ mcc: "001", mnc: "01" }, { sst: 1 }];
  return {
    ...{ supi, supiOrSuci: supi, servingNetworkName: SNN, resStar: "00".repeat(16), authType: "5G_AKA", success: true },
    ...{ nfInstanceId: ID, amfInstanceId: ID, smfInstanceId: ID, timeStamp: "2026-01-01T00:00:00Z", ratType: "NR" },
    ...{ plmnId, servingPlmn: plmnId, servingNetwork: plmnId, guami: { plmnId, amfId: "020040" }, purgeFlag: false },
    ...{ singleNssai: slice, sliceInfo: slice, dnn: "internet", pduSessionId: 1, pei: "imeisv-4370816125816151" },
    ...{ deregCallbackUri: callback, callbackReference: callback, monitoredResourceUris: [`${supi}/am-data`] },
  };
}

function* placesIn(value) {
  for (const [name, inner] of Object.entries(value)) {
    yield [value, name];
    if (typeof inner === "object" && inner) yield* placesIn(inner);
  }
}

/** A changed callback must not have home look up, or call, anything but the test's own server. */
function pointsElsewhere(body, host) {
  try {
    return [...placesIn(JSON.parse(body))].some(([value, name]) => (URL.parse(value[name])?.host || host) !== host);
  } catch {
    return false;
  }
}

test(`${REQUESTS} mutated requests over every 5G route get no 500, and no silence`, async (t) => {
  const amf = createServer((_, response) => response.writeHead(204).end()).listen(0, "127.0.0.1");
  await once(amf, "listening");
  const host = `127.0.0.1:${amf.address().port}`;
  const { server, store, log } = await openHome({ after: (close) => t.after(() => void close()) }, subscribers, {
    sbi: LOOPBACK,
  });
  t.after(() => void amf.close());
  const call = sbiClient(t, server.sbi.address);
  const { routes } = server.sbi;
  await store.addHomeKey({ profile: "B", secret: Buffer.alloc(32, 5) });
  const homeKeys = await store.homeKeys();
  const served = new Set();

  async function lane({ imsi, key }) {
    const { below, pick, mutate } = mutator(`sbi ${imsi}`);
    const supi = `imsi-${imsi}`;
    const identities = [supi, `suci-0-001-01-0-0-0-${imsi.slice(5)}`];
    for (const { id, profile, secret } of homeKeys) {
      const output = conceal(
        profile,
        new SuciKey(profile, secret).publicKey,
        encodeTbcd(imsi.slice(5)),
        Buffer.alloc(32, 9),
      );
      identities.push(`suci-0-001-01-0-${profile === "A" ? 1 : 2}-${id}-${output.toString("hex")}`);
    }
    const rand = Buffer.alloc(16, 4);
    const resync = { rand: rand.toString("hex"), auts: makeAuts(key, rand, 6400).toString("hex") };
    const garble = (text) => mutate(Buffer.from(text)).toString("latin1");

    async function valid({ name, method, path }) {
      const body = JSON.parse(JSON.stringify(bodyFor(supi, `http://${host}/callback`)));
      Object.assign(body, { supiOrSuci: pick(identities), purgeFlag: below(8) === 0 });
      if (below(4) === 0) body.resynchronizationInfo = { ...resync };
      let id = { "generate-auth-data": body.supiOrSuci, "update-sm-policy": `${imsi}_1_internet` }[name] ?? "1";
      if (name === "confirm") {
        const run = await challenge(call, supi, key);
        [id, body.resStar] = [run.headers.location.split("/").pop(), run.resStar];
      }
      const query = { "dataset-names": "AM,SM,SMF_SEL,UEC_SMF", "single-nssai": '{"sst":1}', dnn: "internet" };
      query["plmn-id"] = JSON.stringify(body.plmnId);
      return {
        method,
        segments: path.replace(":supi", supi).replace(/:\w+/g, id).split("/"),
        query,
        body,
        headers: {},
      };
    }

    function changeValue({ body }) {
      const [value, name] = pick([...placesIn(body)]);
      const old = value[name];
      value[name] = pick([undefined, [old], structuredClone(pick(ODD)), typeof old === "string" ? garble(old) : -old]);
    }
    function changeText(texts, name) {
      texts[name] = below(2) ? pick(ODD_TEXT) : encodeURIComponent(garble(texts[name]));
    }
    const changes = [
      ...Array(8).fill(changeValue),
      ({ segments }) => changeText(segments, 1 + below(segments.length - 1)),
      ({ segments }) => changeText(segments, Math.min(3, segments.length - 1)),
      ({ query }) => changeText(query, pick(Object.keys(query))),
      (request) => Object.assign(request, { method: pick(METHODS) }),
      (request) => Object.assign(request, { garbled: true }),
      ({ headers }) =>
        Object.assign(headers, { [pick(["content-type", ":authority"])]: pick(["x", "[::", "a:99999"]) }),
    ];

    for (let sent = 0; sent < REQUESTS / subscribers.length; ) {
      const route = pick(routes);
      const request = await valid(route);
      for (let left = 1 + below(4); left > 0; left--) pick(changes)(request);
      const { method, segments, query, headers } = request;
      const body = request.garbled ? garble(JSON.stringify(request.body)) : JSON.stringify(request.body);
      if (pointsElsewhere(body, host)) continue;
      const path = `${segments.join("/")}?${Object.entries(query)
        .map((pair) => pair.join("="))
        .join("&")}`;
      const what = `${method} ${path} ${JSON.stringify(headers)} ${body}`;
      const hang = setTimeout(() => assert.fail(`no answer to ${what}`), HANG_MS);
      const answer = await call(method, path, body, headers).finally(() => clearTimeout(hang));
      sent++;
      assert.ok(
        answer.status < 500 || answer.status === 501,
        `${answer.status} ${log.lines.findLast(({ level }) => level === "error")?.cause}: ${what}`,
      );
      if (answer.status < 300) served.add(route.name);
      else if (method !== "HEAD") assert.ok(answer.body.cause && answer.body.detail, what);
    }
  }

  await Promise.all(subscribers.map(lane));
  assert.deepEqual(
    routes.map(({ name }) => name).filter((name) => !served.has(name)),
    [],
    "these were never reached in depth",
  );
  assert.equal(server.sbi.inFlight(), 0);
  assert.deepEqual(
    log.lines.filter(({ level }) => level === "error"),
    [],
  );
});
