import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { test } from "node:test";
import { sbiGatekeeper } from "../../src/access/sbi-peers.ts";
import { subscriber } from "../store/suite.ts";
import { authority } from "../support/certificates.ts";
import { tempFolder } from "../support/cli.ts";
import { fill, startHome } from "../support/crashes.ts";
import { LOOPBACK, openHome } from "../support/home.ts";
import { eventually } from "../support/s6a.ts";
import { challenge, sbiAddressOf, sbiClient } from "../support/sbi.ts";

const { imsi, key } = subscriber(1);
const ABROAD = { servingNetworkName: "5G:mnc070.mcc999.3gppnetwork.org" };
const peer = (originHost, more) => ({ originHost, servingNetworks: "any", ...more });
const ask = (call, more) =>
  challenge(call, `imsi-${imsi}`, key, more).then(
    ({ status, body }) => body?.cause ?? status ?? "no answer",
    () => "no answer",
  );
const shown = (files) => ({
  servername: "hss.test",
  ...Object.fromEntries(Object.entries(files).map(([name, file]) => [name, readFileSync(file)])),
});

test("under TLS a peer needs a certificate from the authority, for a name in the list", async (t) => {
  const ca = authority();
  const peers = [
    peer("*.core.test", { servingNetworks: ["00101"] }),
    peer("smf.test", { services: ["location"] }),
    peer("far.test", { addresses: ["127.0.0.9"] }),
  ];
  const tls = ca.issue("hss.test");
  const { server, log } = await openHome(t, [subscriber(1)], { sbi: LOOPBACK, tls, peers });
  const dial = (files) => sbiClient(t, server.sbi.address, shown(files));
  const amf = dial(ca.issue("amf.core.test"));
  const run = await challenge(amf, `imsi-${imsi}`, key);
  const { href } = run.body._links["5g-aka"];
  assert.match(href, /^https:/);
  assert.equal((await dial(ca.issue("other.core.test"))("PUT", href, { resStar: run.resStar })).status, 404);
  assert.equal((await run.confirm()).body.kseaf, run.kseaf);
  assert.equal(await ask(amf, ABROAD), "SERVING_NETWORK_NOT_AUTHORIZED");
  for (const name of ["smf.test", "far.test", "stranger.test", "xcore.test"])
    assert.equal(await ask(dial(ca.issue(name))), "NF_NOT_AUTHORIZED", name);
  assert.equal(await ask(dial({ ca: tls.ca })), "no answer");
  assert.equal(await ask(dial({ ...authority().issue("amf.core.test"), ca: tls.ca })), "no answer");
  assert.equal(await ask(sbiClient(t, server.sbi.address)), "no answer");
  await eventually(() => server.sbi.turnedAway.tls === 3);
  assert.ok(log.lines.some(({ cause }) => /stranger.test at 127.0.0.1 is not in the list/.test(cause)));
});

test("without TLS a peer is known by its address", async (t) => {
  const peers = [
    peer("amf.test", { addresses: ["127.0.0.2"], servingNetworks: ["00101"] }),
    peer("roaming.test", { addresses: ["127.0.1.0/24"], servingNetworks: ["99970"] }),
  ];
  const { address } = (await openHome(t, [subscriber(1)], { sbi: LOOPBACK, peers })).server.sbi;
  const from = (localAddress) =>
    sbiClient(t, address, { createConnection: () => connect({ ...address, localAddress }) });
  assert.deepEqual(
    await Promise.all(["127.0.0.2", "127.0.1.7", "127.0.0.3"].flatMap((ip) => [ask(from(ip)), ask(from(ip), ABROAD)])),
    [
      201,
      "SERVING_NETWORK_NOT_AUTHORIZED",
      "SERVING_NETWORK_NOT_AUTHORIZED",
      201,
      "NF_NOT_AUTHORIZED",
      "NF_NOT_AUTHORIZED",
    ],
  );
});

test("beyond loopback, nobody gets in without a list, or on a name that nothing backs", () => {
  const far = { remoteAddress: "::ffff:192.0.2.1" };
  assert.throws(() => sbiGatekeeper(undefined)(far), /not on loopback/);
  assert.throws(() => sbiGatekeeper([peer("amf.test")])(far), /not in the list/);
  assert.equal(sbiGatekeeper([peer("amf.test", { addresses: ["192.0.2.1"] })])(far).ip, "192.0.2.1");
  assert.equal(sbiGatekeeper(undefined)({ remoteAddress: "::1" }).ip, "::1");
});

test("SIGHUP applies a new list and new certificates, and neither metrics nor log hold a key", async (t) => {
  const [db, file] = ["home.db", "home.yaml"].map((name) => join(tempFolder(), name));
  const [old, fresh] = [authority(), authority()];
  function configure(ca, peers) {
    const { cert: tlsCert, key: tlsKey, ca: tlsCa } = ca.issue("hss.test");
    writeFileSync(file, JSON.stringify({ sbi: "127.0.0.1:0", http: "127.0.0.1:0", tlsCert, tlsKey, tlsCa, peers }));
  }
  await fill(db);
  configure(old, [peer("a.test"), peer("b.test")]);
  const home = await startHome(db, "--config", file, "--log-level", "debug");
  t.after(() => home.stop("SIGKILL"));
  const dial = (ca, name) => sbiClient(t, sbiAddressOf(home), shown(ca.issue(name)));
  const [a, b] = [dial(old, "a.test"), dial(old, "b.test")];
  const runs = await Promise.all([a, a, b].map((call) => challenge(call, `imsi-${imsi}`, key)));
  await Promise.all([runs[0].confirm(), runs[1].confirm("00".repeat(16)), runs[2].confirm(`${runs[2].resStar}0`)]);

  configure(fresh, [peer("a.test", { servingNetworks: ["99970"] })]);
  process.kill(home.pid, "SIGHUP");
  await eventually(() => home.output.stderr.includes('"reloaded"'));
  assert.deepEqual([await ask(a), await ask(a, ABROAD)], ["SERVING_NETWORK_NOT_AUTHORIZED", 201]);
  assert.match(await ask(b), /no answer|NF_NOT_AUTHORIZED/);
  assert.deepEqual([await ask(dial(fresh, "a.test"), ABROAD), await ask(dial(old, "a.test"))], [201, "no answer"]);

  const metrics = await (await fetch(`http://${/"http":"([^"]+)"/.exec(home.output.stderr)[1]}/metrics`)).text();
  for (const line of [
    'answers_total{route="authenticate",status="201"} 5',
    'answers_total{route="confirm",status="400"} 1',
    'authentications_total{outcome="succeeded"} 1',
    'authentications_total{outcome="failed"} 1',
    "authentications_open 3",
  ])
    assert.ok(metrics.includes(`muster_sbi_${line}\n`), line);
  assert.match(home.output.stderr, /"peer":"b.test".*no longer let in/);
  const secrets = [key.k.toString("hex"), key.opc.toString("hex"), ...runs.flatMap((run) => [run.resStar, run.kseaf])];
  for (const secret of secrets) assert.ok(!(metrics + home.output.stderr).includes(secret));
});
