import assert from "node:assert/strict";
import { test } from "node:test";
import { runAttack } from "../../src/lab/audit/audit.ts";
import { explore } from "../../src/lab/audit/search/explore.ts";
import { Forger } from "../../src/lab/audit/search/forger.ts";
import { impersonate, SEARCHES } from "../../src/lab/audit/search/index.ts";
import { kindsOf } from "../../src/lab/audit/search/kinds.ts";
import { randomForgery } from "../../src/lab/audit/search/moves.ts";
import { describePlan } from "../../src/lab/audit/search/plan.ts";
import { seededRandom } from "../../src/lab/clock.ts";
import { decodeNas } from "../../src/lab/decode.ts";
import { protocolNamed, protocols } from "../../src/protocols/registry.ts";
import { muster } from "../support/cli.ts";
import { sweep } from "../support/sweeps.ts";

const attempt = (name, tactics, off = [], effort = 1) =>
  runAttack(protocolNamed(name), { tactics }, new Set(off.map((repair) => `${name}/${repair}`)), 1, effort);
const search = (protocol, seed = 1) => explore({ protocol, unrepaired: new Set(), seed, effort: 1 });

for (const [name, repair, row, how] of [
  ["gsl-aka", "concealed-refresh", "active-tracking", /forged (Attach|Authentication)Reject/],
  ["lease-aka", "doubt-terms", "lasting-identifier", /LeaseMiss \(term.epoch: least, term.seconds: most\)/],
  ["lease-aka", "concealed-recovery", "lasting-identifier", /answers LeaseRequest with .* LeaseMiss/],
  ["lease-aka", "keep-identities", "returning-device", /come back from another network/],
  [
    "rb-aka",
    "direction-labels",
    "reflection",
    /RbProof, from the reply .* second run\. The node took that for a device's proof/,
  ],
].slice(sweep(-1, 0))) {
  test(`the search finds ${row} by itself when ${name} lacks ${repair}, and only then`, async () => {
    const { broken, evidence, accounts } = await attempt(name, SEARCHES[row], [repair]);
    assert.ok(broken, evidence);
    assert.match(evidence, how);
    assert.ok(accounts[0].some((line) => "message" in line));
    assert.equal((await attempt(name, SEARCHES[row])).broken, false);
  });
}

for (const [name, path, messages] of [
  [
    "lease-aka",
    "miss and recovery",
    ["downlink LeaseMiss", "uplink LeaseRecoveryRequest", "downlink LeaseRecoveryAnswer"],
  ],
  ["gsl-aka", "refresh and election", ["uplink RefreshRequest", "downlink RefreshAnswer", "local Dismiss #0"]],
  ["eps-aka", "resynchronisation", ["uplink AuthenticationFailure #21"]],
].slice(sweep(-1, 0))) {
  test(`the search reaches ${path} in ${name}`, async () => {
    const { reached, detour } = await search(protocolNamed(name));
    assert.equal(detour !== undefined, name !== "eps-aka");
    assert.deepEqual(
      messages.filter((message) => !reached.has(message)),
      [],
    );
  });
}

test("lease-aka: a long tour of networks within one epoch brings back no name", async () => {
  const { broken, evidence } = await attempt("lease-aka", SEARCHES["returning-device"], [], 2);
  assert.equal(broken, false, evidence);
});

test("a seed repeats the search, and another changes it", async () => {
  const plansOf = async (seed) => (await search(protocolNamed("eps-aka"), seed)).fruitful.map(describePlan);
  const first = await plansOf(5);
  assert.deepEqual(await plansOf(5), first);
  assert.notDeepEqual(await plansOf(6), first);
});

test("the search sees a device that a forged message locks out, and names the message", async () => {
  const real = protocolNamed("eps-aka");
  function* attach(io) {
    try {
      return yield* real.device.attach(io);
    } catch (error) {
      if (error.code === "not-allowed") io.key.k.fill(0);
      throw error;
    }
  }
  const { found } = await search({ ...real, device: { attach } });
  assert.deepEqual([...found.keys()], ["desynchronisation"]);
  assert.match(found.get("desynchronisation").evidence, /AttachReject \(cause: 11\).* could not attach/);
});

test("every message can be forged, and no forgery falls at the decoder", () => {
  const random = seededRandom(1, "forgeries");
  const forger = new Forger(random);
  for (const kind of protocols.flatMap(kindsOf)) {
    const pdus = Array.from({ length: 20 }, () => forger.forge(randomForgery(kind, random))).filter(Boolean);
    assert.ok(pdus.length > 0, kind.message.name);
    for (const pdu of pdus) assert.equal(decodeNas(pdu, kind.link ?? "uplink").type, kind.message.name);
  }
});

for (const [name, opener, field, challenge] of [
  ["se-aka", "SeAccessRequest", "tid", "SeAuthenticationRequest"],
  ["lease-aka", "LeaseRequest", "id", "LeaseChallenge"],
]) {
  test(`${name}: a member that poses as another is challenged as that other`, async () => {
    const { broken, accounts } = await attempt(name, [{ devices: 2, run: impersonate }]);
    const lines = accounts[0].filter((line) => "message" in line);
    const victim = lines.findLast(({ from, message }) => from === "device 0" && message.type === opener);
    const posing = lines.findIndex(({ from }) => from === "adversary");
    assert.deepEqual(lines[posing].message[field], victim.message[field]);
    assert.equal(lines.slice(posing).find(({ to }) => to === "adversary").message.type, challenge);
    assert.equal(broken, false);
  });
}

test("the command searches longer, with chosen repairs off", async () => {
  const trace = ["audit", "--trace", "lease-aka/lasting-identifier", "--effort", "2", "--without"];
  const { stdout } = await muster([...trace, "lease-aka/doubt-terms"]);
  assert.match(stdout, /With those repairs off.*adversary -> device \d +LeaseMiss.*Broken: .*term.seconds: most/s);
  const wrong = await muster([...trace, "lease-aka/doubt"]);
  assert.equal(wrong.status, 2);
  assert.match(wrong.stderr, /no repair "lease-aka\/doubt"; choose from .*lease-aka\/doubt-terms/);
});
