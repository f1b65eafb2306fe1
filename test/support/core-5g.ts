import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createSecureServer, createServer } from "node:http2";
import { sbiClient } from "./sbi.ts";

export const PLMN = { mcc: "001", mnc: "01" };
export const pems = (files) => Object.fromEntries(Object.entries(files).map(([k, file]) => [k, readFileSync(file)]));

/** Takes callbacks and keeps them. Each is answered with the headers in `answer`. */
export async function callbackServer(t, { host = "127.0.0.1", name = host, tls } = {}) {
  const server = tls ? createSecureServer({ ...pems(tls), requestCert: true }) : createServer();
  const sessions = new Set();
  const self = { received: [], answer: { ":status": 204 }, origin: "" };
  server.on("session", (session) => sessions.add(session));
  server.on("request", async (request, response) => {
    const body = JSON.parse(Buffer.concat(await request.toArray()).toString());
    self.received.push({ path: request.url, body, from: request.socket.getPeerCertificate?.().subject.CN });
    const { ":status": status, ...headers } = self.answer;
    response.writeHead(status, headers).end();
  });
  await once(server.listen(0, host), "listening");
  t.after(() => {
    for (const session of sessions) session.destroy();
    server.close();
  });
  self.origin = `${tls ? "https" : "http"}://${name}:${server.address().port}`;
  return self;
}

/** An AMF or an SMF, with what it asks of a UDM. */
export async function coreFunction(t, address, { plmnId = PLMN, amfId = "020040", client, ...where } = {}) {
  const server = await callbackServer(t, where);
  const [call, id, guami] = [sbiClient(t, address, client), randomUUID(), { plmnId, amfId }];
  const registrations = (imsi) => `/nudm-uecm/v1/imsi-${imsi}/registrations`;
  return Object.assign(server, {
    ...{ call, id, registrations },
    reasons: () => server.received.flatMap(({ body }) => body.deregReason ?? []),
    register: (imsi, more) =>
      call("PUT", `${registrations(imsi)}/amf-3gpp-access`, {
        ...{ amfInstanceId: id, deregCallbackUri: `${server.origin}/${imsi}/dereg`, guami, ratType: "NR" },
        ...{ initialRegistrationInd: true, ...more },
      }),
    purge: (imsi) => call("PATCH", `${registrations(imsi)}/amf-3gpp-access`, { guami, purgeFlag: true }),
    session: (imsi, pduSessionId, more) =>
      call("PUT", `${registrations(imsi)}/smf-registrations/${pduSessionId}`, {
        ...{ smfInstanceId: id, pduSessionId, singleNssai: { sst: 1 }, dnn: "internet", plmnId, ...more },
      }),
    subscribe: (imsi, resource, more) =>
      call("POST", `/nudm-sdm/v2/imsi-${imsi}/sdm-subscriptions`, {
        ...{ nfInstanceId: id, callbackReference: `${server.origin}/${imsi}/changed` },
        ...{ monitoredResourceUris: [`imsi-${imsi}/${resource}`], ...more },
      }),
    read(imsi, resource, query = {}) {
      const pairs = Object.entries(query).map(([k, v]) => [k, typeof v === "string" ? v : JSON.stringify(v)]);
      return call("GET", `/nudm-sdm/v2/imsi-${imsi}${resource && "/"}${resource}?${new URLSearchParams(pairs)}`);
    },
  });
}

/** A profile with every field that 5G has a use for. */
export const FULL_PROFILE = {
  ambr: { uplink: 256_000, downlink: 1_500_000 },
  msisdn: "15550100",
  periodicTauSeconds: 86400,
  activeTimeSeconds: 20,
  edrx: { "nb-iot": 163.84 },
  radioTypes: ["nr", "nb-iot"],
  chargingCharacteristics: "0800",
  apns: [
    { name: "internet", address: "10.45.0.7", ipv6Address: "2001:DB8:0:0::07" },
    { name: "meters", pdnType: "non-ip", qci: 7, priority: 3, preempts: true, ambr: { uplink: 999, downlink: 2e9 } },
    { name: "*" },
  ],
  slices: [
    { sst: 3, sd: "0000A1", apns: ["meters", "*"] },
    { sst: 1, default: true, apns: ["internet"] },
  ],
};
