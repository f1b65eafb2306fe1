import assert from "node:assert/strict";
import { test } from "node:test";
import { parse } from "csv-parse/sync";
import { attacksOn, audit } from "../../src/lab/audit/audit.ts";
import { auditBeside } from "../../src/lab/audit/beside.ts";
import { contenderNamed } from "../../src/lab/contenders.ts";
import { advise } from "../../src/lab/report/advice.ts";
import { chartOf } from "../../src/lab/report/chart.ts";
import { toCsv } from "../../src/lab/report/csv.ts";
import { ledgerOf, totalOf } from "../../src/lab/report/ledger.ts";
import { paperSecurity } from "../../src/lab/report/paper-security.ts";
import { securitySection } from "../../src/lab/report/security.ts";
import { runProtocol } from "../../src/lab/run.ts";
import { simpleScenario } from "../../src/lab/scenario.ts";
import { protocolNamed, protocols } from "../../src/protocols/registry.ts";
import { muster, tempFolder } from "../support/cli.ts";

const result = (protocol, homeBytes, radioBytes, authenticated = 10) => ({
  ...{ protocol, homeBytes, radioBytes, authenticated, failed: 10 - authenticated, devices: 10, rounds: 1 },
  ...{ localBytes: 0, homeRequests: 1, latencyMs: { p99: 50 } },
});

const verdict = (protocol, repaired) => ({ protocol, weakness: "tracking", repaired });

test("advice follows the figures and the verdicts", () => {
  const results = [
    result("eps-aka", 9000, 100),
    result("tree-aka", 100, 200),
    result("se-aka", 300, 400),
    result("lease-aka", 200, 300),
  ];
  const rows = [verdict("tree-aka", "broken"), verdict("se-aka", "holds"), verdict("lease-aka", "holds")];
  assert.equal(advise(results, rows, false).protocol, "lease-aka");
  assert.equal(advise(results, rows.with(0, verdict("tree-aka", "holds")), false).protocol, "tree-aka");
  assert.equal(advise(results.with(3, result("lease-aka", 200, 300, 9)), rows, false).protocol, "se-aka");
  assert.equal(advise([result("eps-aka", 0, 0, 0)], rows, false).protocol, undefined);
});

test("advice offers no protocol for a need on which a row is broken", () => {
  const results = [result("gsl-aka", 100, 100), result("lease-aka", 100, 300)];
  const rows = results.flatMap(({ protocol }) =>
    ["tracking", "member-tracking"].map((weakness) => ({ protocol, weakness, repaired: "holds" })),
  );
  const offered = (advice) => advice.alternatives.find(({ need }) => /fellow member/.test(need))?.protocol;
  assert.equal(offered(advise(results, rows, false)), "gsl-aka");
  const advice = advise(results, rows.with(1, { ...rows[1], repaired: "broken" }), false);
  assert.equal(offered(advice), "lease-aka");
  assert.match(advice.reasons.at(-1), /no defence against .*: member-tracking/);
});

test("each claim of a paper names rows that exist, or says why it is not tested", () => {
  for (const { columns, claims } of paperSecurity) {
    const known = attacksOn(protocolNamed(columns[0])).map(({ weakness }) => weakness);
    for (const { property, rows, notTested, says, where } of claims) {
      assert.ok(notTested || (rows.length > 0 && rows.every((name) => known.includes(name))), property);
      assert.equal(says.length, where ? 1 : columns.length, property);
    }
  }
});

test("the report sets a paper's claim beside the verdict, and says why a row does not apply", async () => {
  const row = (weakness, word, why) => ({
    ...{ protocol: "tree-aka", weakness, title: weakness, adversary: "Nothing", asPublished: word, repaired: word },
    evidence: { asPublished: why, repaired: why },
  });
  const page = String(
    await securitySection([row("tracking", "broken", "Seen."), row("bad-member", "does-not-apply", "No leader.")]),
  );
  assert.match(page, /Giustolisi.*Identity privacy.*Yes.*tracking: broken/s);
  assert.match(page, />does not apply<.*do not apply.*No leader/s);
});

test("a ledger accounts for every byte that the meter counted", async () => {
  const scenario = simpleScenario(5, { rounds: 2 });
  const { homeBytes, radioBytes, localBytes } = await runProtocol(contenderNamed("gsl-aka"), scenario);
  const ledger = await ledgerOf("gsl-aka", scenario, ["radio", "local", "home"]);
  assert.equal(totalOf(ledger), homeBytes + radioBytes + localBytes);
  // IMSI, PLMN, RAND, XRES, AUTN and K_ASME.
  assert.equal((await ledgerOf("eps-aka", simpleScenario(1), ["home"])).fields, 15 + 3 + 16 + 8 + 16 + 32);
});

test("a chart names every message of every protocol", async () => {
  for (const protocol of protocols) {
    const names = (await chartOf(protocol, simpleScenario(2))).arrows.map(({ name }) => name).join();
    const end = protocol.name === "lease2-aka" ? "Lease2Proof.*Lease2Accept" : "SecurityModeCommand.*AttachComplete";
    assert.match(names, new RegExp(`Request.*Answer.*${end}`));
    assert.doesNotMatch(names, /Malformed|Protected|Command \d/);
  }
});

test("a spreadsheet does not run a scenario's name", () => {
  const csv = toCsv({ name: '=cmd|"a",b', charts: [], results: [{ protocol: "eps-aka", latencyMs: { p50: -1 } }] });
  assert.deepEqual(parse(csv, { bom: true }).slice(1), [
    ["name", "1", "", "", `'=cmd|"a",b`],
    ["results", "1", "eps-aka", "protocol", "eps-aka"],
    ["results", "1", "eps-aka", "latencyMs.p50", "-1"],
  ]);
});

test("the audit's own process gives the same rows, and one that dies is an error", async () => {
  const standard = [protocolNamed("eps-aka")];
  const options = { seed: 1, processes: 2 };
  const [beside, here] = await Promise.all([auditBeside(standard, options), audit(standard, 1)]);
  assert.deepEqual(beside, here);
  await assert.rejects(auditBeside([{ name: "none" }], options), /the audit ended with status 1 at none/);
});

test("a report that cannot be written is refused before the run", async () => {
  const { status, stdout, stderr } = await muster(["run", "--report", tempFolder()]);
  assert.deepEqual([status, stdout], [1, ""]);
  assert.match(stderr, /cannot write/);
});
