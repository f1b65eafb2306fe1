import assert from "node:assert/strict";
import { test } from "node:test";
import { gatekeeper } from "../../src/access/peer-list.ts";
import { connectDiameter } from "../../src/wire/diameter/client.ts";
import { GROUP_COMMAND } from "../../src/wire/diameter/exchange.ts";
import { encodePlmn } from "../../src/wire/identity.ts";
import { fleet, imsiOf } from "../store/suite.ts";
import { authority } from "../support/certificates.ts";
import { openHome } from "../support/home.ts";
import { connectMme, eventually, result } from "../support/s6a.ts";

const imsi = imsiOf(0);
const applicant = (originHost, ip, certified = false) => ({ originHost, originRealm: "test", ip, certified });

test("without a list only loopback is trusted, certificate or not", () => {
  const admit = gatekeeper(undefined);
  for (const ip of ["127.0.0.1", "127.9.9.9", "::1", "::ffff:127.0.0.2"]) assert.ok(admit(applicant("a", ip)));
  for (const ip of ["192.0.2.1", "::ffff:192.0.2.1", "2001:db8::1", ""])
    assert.throws(() => admit(applicant("a", ip, true)), /no list of peers/);
});

test("a listed name must be backed by an address, a certificate or loopback", () => {
  const admit = gatekeeper([
    { originHost: "a.test", addresses: ["192.0.2.0/25", "2001:db8::1"], servingNetworks: "any" },
    { originHost: "*.b.test", servingNetworks: ["00101"] },
  ]);
  const admitted = [
    ["A.TEST", "192.0.2.9"],
    ["a.test", "2001:db8::1"],
    ["x.b.test", "192.0.2.9", true],
    ["x.b.test", "::1"],
  ];
  const refused = [
    ["a.test", "192.0.2.200", true],
    ["a.test", "127.0.0.1"],
    ["x.b.test", "192.0.2.9"],
    ["xb.test", "::1"],
  ];
  for (const each of admitted) assert.ok(admit(applicant(...each)));
  for (const each of refused) assert.throws(() => admit(applicant(...each)), { resultCode: 3010 });
});

async function refusal(t, address, originHost, tls) {
  const causes = [];
  const log = { info() {}, warn: ({ cause }) => causes.push(cause) };
  const client = connectDiameter({ address, tls, log, identity: { originHost, originRealm: "test" } });
  t.after(() => client.close());
  await eventually(() => causes.length > 0);
  assert.equal(client.connected, false);
  await client.close();
  return causes[0];
}

test("only listed peers get vectors, for their own serving networks and what they may ask for", async (t) => {
  const peers = [
    { originHost: "mme.test", servingNetworks: ["00101"] },
    { originHost: "dra.test", servingNetworks: "any", services: ["location"], relay: true },
  ];
  const { address, store } = await openHome(t, fleet(1), { peers });
  assert.match(await refusal(t, address, "other.test"), /3010.*not in the list/);
  const [mme, dra] = [await connectMme(t, address), await connectMme(t, address, "dra.test")];
  const abroad = { visitedPlmnId: encodePlmn("99970") };
  const refused = [
    mme.air(imsi, {}, abroad),
    mme.ulr(imsi, abroad),
    mme.ask(GROUP_COMMAND, imsi),
    mme.air(imsi, {}, { originHost: "x.test" }),
    dra.air(imsi),
  ];
  assert.deepEqual((await Promise.all(refused)).map(result), ["3gpp-5004", "3gpp-5004", 5003, 5003, 5003]);
  assert.equal((await store.subscriber(imsi)).sqn, 0);
  assert.deepEqual([result(await mme.air(imsi)), result(await dra.ulr(imsi, { originHost: "x.test" }))], [2001, 2001]);
});

test("TLS is mutual, and ties each end to its name", async (t) => {
  const ca = authority();
  const { address, log } = await openHome(t, fleet(1), { tls: ca.issue("hss.test") });
  const tls = { ...ca.issue("mme.test"), serverName: "hss.test" };
  assert.equal(result(await (await connectMme(t, address, "mme.test", { tls })).air(imsi)), 2001);
  assert.match(await refusal(t, address, "other.test", tls), /certificate is not for other.test/);
  assert.match(await refusal(t, address, "mme.test", { ...tls, serverName: "else.test" }), /does not match/);
  await refusal(t, address, "mme.test", { ...tls, ...authority().issue("mme.test"), ca: tls.ca });
  await refusal(t, address, "mme.test", undefined);
  assert.equal(log.lines.filter(({ message }) => message === "Diameter peer connected").length, 1);
  await assert.rejects(openHome(t, [], { tls: { ...tls, key: ca.issue("x").key } }), /not a certificate and its key/);
});

test("requests past the limit get TOO_BUSY at once, and the rest are served", async (t) => {
  const { address, server } = await openHome(t, fleet(1), { maxInFlight: 8 });
  const mme = await connectMme(t, address);
  const results = (await Promise.all(Array.from({ length: 100 }, () => mme.air(imsi)))).map(result);
  assert.deepEqual(new Set(results), new Set([2001, 3004]));
  assert.equal(server.counters.tooBusy, results.filter((code) => code === 3004).length);
  assert.equal(result(await mme.air(imsi)), 2001);
});
