import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { test } from "node:test";
import { protocolNames } from "../../src/protocols/registry.ts";
import { tableIn } from "../support/manual.ts";

// `npm run verify` holds ProVerif to what each model states. This holds the manual to the same statements.

const COLUMNS = [
  { head: /agreement/i, suffix: "", goals: /proof|agreement|(device|serving)-secrecy/ },
  { head: /forward secrecy/i, suffix: "", goals: /forward-secrecy/ },
  { head: /privacy/i, suffix: "-privacy", goals: /privacy/ },
];

/** Whether the goals are proved in each case that the model's first comment states. */
function casesOf(name, goals) {
  const file = new URL(`../../models/${name}.pv`, import.meta.url);
  const [comment] = existsSync(file) ? readFileSync(file, "utf8").split("*)") : [""];
  return [...comment.matchAll(/case (.*): breaks (at least )?(.*)/g)].map(([, settings, partly, stated]) => ({
    shipped: settings === "as shipped",
    proved: !partly && !goals.test(stated),
    attacked: goals.test(stated),
  }));
}

/** A bare word speaks of the protocol as shipped. One with a condition needs a case that bears it out. */
function agrees(cell, cases) {
  const shipped = cases.find((each) => each.shipped);
  if (cell === "Not claimed") return !shipped?.proved;
  if (cell === "Proved") return shipped?.proved;
  if (cell === "Attack") return shipped?.attacked;
  const [proved, attacked] = [/proved/i.test(cell), /attack/i.test(cell)];
  return (
    (shipped?.proved ? proved : attacked) &&
    (!proved || cases.some((each) => each.proved)) &&
    (!attacked || cases.some((each) => each.attacked))
  );
}

test("the manual's table of models says what each model states", () => {
  const rows = tableIn("docs/security.md", "## The models");
  assert.deepEqual(rows.map((row) => row.Protocol).sort(), protocolNames.toSorted());
  for (const row of rows) {
    for (const { head, suffix, goals } of COLUMNS) {
      const [column, cell] = Object.entries(row).find(([name]) => head.test(name)) ?? assert.fail(`no column ${head}`);
      assert.ok(agrees(cell, casesOf(row.Protocol + suffix, goals)), `${row.Protocol}, ${column}: "${cell}"`);
    }
  }
});
