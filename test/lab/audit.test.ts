import assert from "node:assert/strict";
import { test } from "node:test";
import { attacksOn, audit, runAttack } from "../../src/lab/audit/audit.ts";
import { wordOf } from "../../src/lab/report/security.ts";
import { protocolNamed, protocols } from "../../src/protocols/registry.ts";
import { muster } from "../support/cli.ts";
import { tableIn } from "../support/manual.ts";
import { sweep } from "../support/sweeps.ts";

/** What each repair is there to stop. */
const REPAIRS = {
  "tree-aka": {
    "fresh-blocks": ["former-network"],
    "serving-nonce": ["replay"],
    "advance-on-proof": ["used-up-values"],
  },
  "crt-aka": {
    "fresh-proofs": ["absent-member"],
    "own-key": ["replay", "colluding-members", "member-as-network"],
    "find-culprit": ["bad-member"],
    "peer-group-key": ["removed-member"],
  },
  "se-aka": {
    "bound-grants": ["former-network", "withheld-answer"],
    "counter-recovery": ["desynchronisation"],
    "fresh-tids": ["tracking", "active-tracking", "returning-device"],
  },
  "gsl-aka": {
    "fresh-challenge": ["replay"],
    "member-check": ["member-as-network"],
    "keep-identifiers": ["desynchronisation", "repeated-auth-g"],
    "name-bad-member": ["bad-member"],
  },
  "rb-aka": {
    "direction-labels": ["reflection"],
    "cover-grant": ["changed-range"],
    "keep-tokens": ["replaced-tokens"],
    "erase-slots": ["captured-device"],
  },
  "lease-aka": { "keep-identities": ["returning-device"], "lost-clock": ["lost-clock"] },
};

const verdicts = tableIn("docs/security.md", "### Verdicts");
const choices = tableIn("docs/protocols/README.md", "# Protocols");

for (const protocol of sweep([protocolNamed("lease2-aka")], protocols)) {
  const repairs = REPAIRS[protocol.name] ?? {};

  test(`${protocol.name}: the manual's tables give the audit's verdicts`, async () => {
    const rows = await audit([protocol], 2);
    const column = protocol.name.replace("-aka", "");
    const stated = verdicts
      .filter((row) => row[column])
      .map((row) => [row.Weakness, row[column].replace("n/a", "does-not-apply")]);
    assert.deepEqual(Object.fromEntries(stated), Object.fromEntries(rows.map((row) => [row.weakness, wordOf(row)])));
    const choice = choices.find((row) => row.Protocol.startsWith(`[${protocol.name}]`));
    for (const name of choice["Holds against"].split(", ").filter(Boolean))
      assert.equal(rows.find(({ weakness }) => weakness === name)?.repaired, "holds", name);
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

if (sweep(false, true)) {
  test("the command prints verdicts as JSON", async () => {
    const rows = JSON.parse((await muster(["audit", "--protocol", "rb-aka", "--json"])).stdout);
    const { asPublished, repaired } = rows.find((row) => row.protocol === "rb-aka" && row.weakness === "reflection");
    assert.deepEqual([asPublished, repaired], ["broken", "holds"]);
    const exempt = rows.find((row) => row.weakness === "bad-member");
    assert.deepEqual([exempt.asPublished, exempt.repaired], ["does-not-apply", "does-not-apply"]);
    assert.match(exempt.evidence.repaired, /no aggregate/);
  });
}

test("the command prints one attack message by message", async () => {
  const { stdout } = await muster(["audit", "--trace", "rb-aka/reflection", "--fields"]);
  assert.match(
    stdout,
    /As published.*adversary -> serving +RbChallenge.*rMs = [0-9a-f]{32}.*Broken: .*In Muster.*Holds: /s,
  );
  assert.match((await muster(["audit", "--trace", "eps-aka/group-in-clear"])).stdout, /Does not apply: .*no groups/);
  const wrong = await muster(["audit", "--trace", "rb-aka/nothing"]);
  assert.equal(wrong.status, 2);
  assert.match(wrong.stderr, /one of replay, reflection/);
});

test("the released names of lease-aka's rows stay", () => {
  const names = attacksOn(protocols.find(({ name }) => name === "lease-aka")).map(({ weakness }) => weakness);
  for (const name of ["stale-epoch", "group-in-clear", "key-leak-x25519"]) assert.ok(names.includes(name), name);
});
