import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http2";
import { text } from "node:stream/consumers";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { profilesOf } from "../../src/sbi/nrf.ts";
import { LOOPBACK, openHome } from "../support/home.ts";

async function until(condition) {
  for (const end = Date.now() + 20_000; !condition(); await sleep(20)) assert.ok(Date.now() < end, `${condition}`);
}

async function openNrf(t, port = 0) {
  const nrf = { profiles: new Map(), beats: 0, refusing: false };
  const sessions = new Set();
  const server = createServer(async (request, response) => {
    const id = request.url.replace("/nnrf-nfm/v1/nf-instances/", "");
    const body = await text(request).catch(() => "{}");
    if (nrf.refusing) return response.writeHead(400).end('{"title":"No room"}');
    if (request.method === "PUT") {
      nrf.profiles.set(id, JSON.parse(body));
      return response.writeHead(201).end('{"heartBeatTimer":1}');
    }
    if (request.headers["content-type"] === "application/json-patch+json") nrf.beats++;
    response
      .writeHead((request.method === "DELETE" ? nrf.profiles.delete(id) : nrf.profiles.has(id)) ? 204 : 404)
      .end();
  }).on("session", (session) => sessions.add(session));
  await once(server.listen(port, "127.0.0.1"), "listening");
  function stop() {
    for (const session of sessions) session.destroy();
    return new Promise((resolve) => server.close(resolve));
  }
  t.after(stop);
  return Object.assign(nrf, { stop, url: new URL(`http://127.0.0.1:${server.address().port}`) });
}

test("home registers at an NRF that starts late, refuses, forgets and restarts, and leaves when it stops", async (t) => {
  let nrf = await openNrf(t);
  await nrf.stop();
  const { server, log } = await openHome(t, [], { sbi: LOOPBACK, nrf: nrf.url });
  const { registrations, address } = server.sbi;
  const whole = () => nrf.profiles.size === registrations.length && registrations.every((each) => each.registered);
  await until(() => log.lines.some(({ cause }) => /ECONNREFUSED/.test(cause)));
  nrf = await openNrf(t, Number(nrf.url.port));
  nrf.refusing = true;
  await until(() => log.lines.some(({ cause }) => cause === "the NRF answered 400 No room"));
  nrf.refusing = false;
  await until(() => whole() && nrf.beats > 0);
  const ids = [...nrf.profiles.keys()].sort();
  const ausf = [...nrf.profiles.values()].find(({ nfType }) => nfType === "AUSF");
  assert.deepEqual(ausf.nfServices[0].ipEndPoints, [{ ipv4Address: "127.0.0.1", port: address.port }]);

  nrf.profiles.clear();
  await until(whole);
  await nrf.stop();
  nrf = await openNrf(t, Number(nrf.url.port));
  await until(whole);
  await server.sbi.close();
  assert.equal(nrf.profiles.size, 0);

  await openHome(t, [], { sbi: address, nrf: nrf.url });
  await until(() => nrf.profiles.size === ids.length);
  assert.deepEqual([...nrf.profiles.keys()].sort(), ids);
});

test("a profile follows from the routes and the address", () => {
  const paths = ["/nudm-sdm/v2/:supi", "/nudm-sdm/v2/:supi/am-data", "/npcf-smpolicycontrol/v1/sm-policies"];
  const at = (host) => profilesOf(paths, "https", { host: "127.0.0.1", port: 1 }, { host, port: 7777 });
  const [udm, pcf] = at("::1");
  assert.deepEqual([udm.nfType, pcf.nfType, udm.ipv6Addresses], ["UDM", "PCF", ["::1"]]);
  assert.deepEqual(
    udm.nfServices.map(({ versions }) => versions[0].apiVersionInUri),
    ["v2"],
  );
  assert.match(udm.nfInstanceId, /^\w{8}-\w{4}-4\w{3}-8\w{3}-\w{12}$/);
  const [named] = at("udm.example");
  assert.equal(named.nfServices[0].fqdn, "udm.example");
  assert.deepEqual(named.nfServices[0].ipEndPoints, [{ ipv4Address: "127.0.0.1", port: 7777 }]);
  assert.equal(new Set([udm, pcf, named].map(({ nfInstanceId }) => nfInstanceId)).size, 3);
});

test("settings that cannot work are refused at the start", async (t) => {
  const nrf = (await openNrf(t)).url;
  for (const [options, message] of [
    [{ nrf }, /--nrf needs --sbi/],
    [{ nrf, sbi: { host: "0.0.0.0", port: 0 } }, /give --sbi-advertise/],
    [{ nrf, sbi: LOOPBACK, sbiAdvertise: { host: "::", port: 1 } }, /give --sbi-advertise/],
    [{ sbi: LOOPBACK, sbiAdvertise: LOOPBACK }, /needs --nrf/],
    [{ nrf: new URL(`https://${nrf.host}`), sbi: LOOPBACK }, /needs --tls-cert/],
  ])
    await assert.rejects(openHome(t, [], options), message);
});

test("without its AUSF, home leaves the NRF to send AMFs to another", async (t) => {
  const nrf = await openNrf(t);
  const { server } = await openHome(t, [], { sbi: LOOPBACK, nrf: nrf.url, ausf: false });
  await until(() => server.sbi.registrations.every((each) => each.registered));
  assert.deepEqual([...nrf.profiles.values()].map(({ nfType }) => nfType).sort(), ["PCF", "UDM"]);
  await server.sbi.close();
});
