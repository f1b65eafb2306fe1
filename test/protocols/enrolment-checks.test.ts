import assert from "node:assert/strict";
import { test } from "node:test";
import { decodeDiameter } from "../../src/lab/decode.ts";
import { proofMac } from "../../src/protocols/shared/enrolment/keys.ts";
import { servingIdentity } from "../../src/serving/server.ts";
import { DEFAULT_PLMN } from "../../src/wire/nas/location.ts";
import { joinCards } from "../support/cards.ts";
import { assertAllIn, openWorld } from "../support/world.ts";

// What home must not leave to the serving node that carries an enrolment.

/** A node that sees each cookie as it hands it back to home, and may change it in place. */
function nodeWith(world, meddle) {
  const link = world.simulation.connect(servingIdentity({ plmn: DEFAULT_PLMN, originHost: "own.example" }));
  function request(message, done) {
    for (const { cookie } of decodeDiameter(message).proofs ?? []) {
      const at = message.indexOf(cookie);
      meddle(message.subarray(at, at + cookie.length));
    }
    link.request(message, done);
  }
  return world.addSite({ name: "own.example", home: { realm: link.realm, request } });
}

test("no two cookies have one nonce", async (t) => {
  const world = await openWorld(t, "lease2-aka", 0);
  const nonces = new Set();
  await joinCards(world, 2, { site: nodeWith(world, (cookie) => nonces.add(cookie.toString("hex", 0, 12))) });
  await assertAllIn(world);
  assert.equal(nonces.size, 2);
});

test("home refuses a cookie that the node has changed", async (t) => {
  const world = await openWorld(t, "lease2-aka", 0);
  await joinCards(world, 1, { site: nodeWith(world, (cookie) => cookie.fill(cookie.at(-1) ^ 1, cookie.length - 1)) });
  assert.match(String((await world.attach())[0]), /proof is wrong/);
});

test("a proof says whether the device holds K", () => {
  const root = Buffer.alloc(32, 1);
  assert.notDeepEqual(proofMac(root, 7, { hasK: true }), proofMac(root, 7, { hasK: false }));
});
