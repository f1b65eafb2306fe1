import assert from "node:assert/strict";
import { test } from "node:test";
import { attacksOn, audit, runAttack } from "../../src/lab/audit/audit.ts";
import { protocols } from "../../src/protocols/registry.ts";
import { muster } from "../support/cli.ts";

const TRACKING = ["tracking", "active-tracking"];

/** What each protocol's page says stays, and what each repair is there to stop. */
const EXPECTED = {
  "eps-aka": { stays: ["active-tracking", "key-leak"], repairs: {} },
  "tree-aka": {
    stays: [...TRACKING, "key-leak", "sleeping-device"],
    repairs: {
      "fresh-blocks": ["former-network"],
      "serving-nonce": ["replay"],
      "advance-on-proof": ["used-up-values"],
    },
  },
  "crt-aka": {
    stays: [...TRACKING, "key-leak", "peer-collusion"],
    repairs: {
      "fresh-proofs": ["absent-member"],
      "own-key": ["replay", "colluding-members", "member-as-network"],
      "find-culprit": ["bad-member"],
      "peer-group-key": ["removed-member"],
    },
  },
  "se-aka": {
    stays: [],
    repairs: { "bound-grants": ["former-network"], "counter-recovery": ["desynchronisation"], "fresh-tids": TRACKING },
  },
  "gsl-aka": {
    stays: ["key-leak"],
    repairs: {
      "fresh-challenge": ["replay"],
      "member-check": ["member-as-network"],
      "keep-identifiers": ["desynchronisation", "repeated-auth-g"],
      "name-bad-member": ["bad-member"],
    },
  },
  "rb-aka": {
    stays: TRACKING,
    repairs: {
      "direction-labels": ["reflection"],
      "cover-grant": ["changed-range"],
      "keep-tokens": ["replaced-tokens"],
      "erase-slots": ["captured-device"],
    },
    // Either of two repairs stops it.
    also: ["key-oracle"],
  },
  "lease-aka": { stays: ["active-tracking", "key-leak", "stale-epoch", "group-in-clear"], repairs: {} },
};

for (const protocol of protocols) {
  const { stays, repairs, also = [] } = EXPECTED[protocol.name];

  test(`${protocol.name}: the attacks that succeed, as published and repaired`, async () => {
    const rows = await audit([protocol], 2);
    const brokenIn = (column) =>
      rows
        .filter((row) => row[column] === "broken")
        .map(({ weakness }) => weakness)
        .sort();
    assert.deepEqual(brokenIn("repaired"), stays.toSorted());
    assert.deepEqual(brokenIn("asPublished"), [...stays, ...Object.values(repairs).flat(), ...also].sort());
  });

  for (const [repair, weaknesses] of Object.entries(repairs)) {
    test(`${protocol.name} without ${repair} alone falls to ${weaknesses.join(", ")}`, async () => {
      for (const weakness of weaknesses) {
        const attack = attacksOn(protocol).find((each) => each.weakness === weakness);
        assert.ok((await runAttack(protocol, attack, new Set([`${protocol.name}/${repair}`]), 3)).broken, weakness);
      }
    });
  }
}

test("the command prints verdicts as JSON, and one attack message by message", async () => {
  const rows = JSON.parse((await muster(["audit", "--protocol", "crt-aka,rb-aka", "--json"])).stdout);
  const { asPublished, repaired } = rows.find((row) => row.protocol === "rb-aka" && row.weakness === "reflection");
  assert.deepEqual([asPublished, repaired], ["broken", "holds"]);
  const { stdout } = await muster(["audit", "--trace", "rb-aka/reflection", "--fields"]);
  assert.match(
    stdout,
    /As published.*adversary -> serving +RbChallenge.*rMs = [0-9a-f]{32}.*Broken: .*In Muster.*Holds: /s,
  );
  const wrong = await muster(["audit", "--trace", "rb-aka/nothing"]);
  assert.equal(wrong.status, 2);
  assert.match(wrong.stderr, /one of replay, reflection/);
});
