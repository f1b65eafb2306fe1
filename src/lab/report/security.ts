import { html } from "hono/html";
import type { AuditRow } from "../audit/audit.ts";
import { papers } from "../model/model.ts";
import type { Html } from "./markup.ts";
import { grid } from "./markup.ts";
import { type PaperSecurity, paperSecurity, type SecurityClaim } from "./paper-security.ts";

const anchorOf = ({ protocol, weakness }: AuditRow): string => `${protocol}-${weakness}`;

/** Both verdicts of a row in one word. */
export function wordOf({ asPublished, repaired }: AuditRow): string {
  return repaired === "holds" && asPublished === "broken" ? "repaired" : repaired;
}

function verdictOf(row: AuditRow, label?: string): Html {
  const word = wordOf(row);
  const link = word === "holds" ? "" : html`href="#${anchorOf(row)}"`;
  const ours = word === "broken" && row.asPublished === "holds" ? " in Muster" : "";
  return html`<a class="verdict ${word}" ${link} title="${row.evidence.repaired}">${label && `${label}: `}${word.replaceAll("-", " ")}${ours}</a>`;
}

function nameOf(row: AuditRow): Html {
  const { protocol, weakness, title, adversary } = row;
  return html`<b id="${anchorOf(row)}">${protocol}/${weakness}</b><br>${title}<small>Adversary has: ${adversary.toLowerCase()}</small>`;
}

const evidenceOf = (row: AuditRow): Html[] => [
  nameOf(row),
  html`${row.evidence.asPublished}`,
  html`${row.repaired === "broken" ? html`<b>Stays.</b>` : ""} ${row.evidence.repaired}`,
];

function paperTable({ columns, source, claims }: PaperSecurity, rows: readonly AuditRow[]): Html {
  function cellsOf(claim: SecurityClaim, protocol: string, says: string | undefined): (Html | string)[] {
    if (says === undefined) return ["", ""];
    const own = rows.filter((row) => row.protocol === protocol);
    const tied = "rows" in claim ? claim.rows.flatMap((name) => own.filter(({ weakness }) => weakness === name)) : [];
    if (tied.length > 0) return [says, html`${tied.map((row) => verdictOf(row, row.weakness))}`];
    return [says, html`<span class="note">${own.length > 0 ? "Not tested" : "Not in this run"}</span>`];
  }
  const body = claims.map((claim) => [
    html`${claim.property}${claim.where && ` (section ${claim.where})`}<small>${"notTested" in claim ? claim.notTested : claim.note}</small>`,
    ...columns.flatMap((protocol, at) => cellsOf(claim, protocol, claim.says[at])),
  ]);
  return html`<h4>${columns[0]}</h4>
<p class="note">${papers.find(({ protocol }) => protocol === columns[0])?.citation}, ${source}.</p>
<div class="claims">${grid(["Property", ...columns.flatMap((protocol) => [`It says of ${protocol}`, "The audit"])], body)}</div>`;
}

export function securitySection(rows: readonly AuditRow[]): Html {
  const used = [...new Set(rows.map(({ protocol }) => protocol))];
  const against = (weakness: string): AuditRow[] => rows.filter((row) => row.weakness === weakness);
  const general = [...new Set(rows.map(({ weakness }) => weakness))]
    .map(against)
    .filter((each) => each.length === used.length);
  const head = ["Attack", "As published", "In Muster"];
  const withWord = (...words: string[]): AuditRow[] => rows.filter((row) => words.includes(wordOf(row)));
  const [succeeded, withstood, exempt] = [
    withWord("broken", "repaired"),
    withWord("holds"),
    withWord("does-not-apply"),
  ];
  const tables = paperSecurity.filter(({ columns }) => used.includes(columns[0]));
  return html`<h2 id="security">Security</h2>
<p class="note">An adversary inside the simulated network attacked the real roles. “Repaired” means that it broke the
published protocol and not Muster's, and “broken in Muster” the reverse. “Holds” means that these attacks failed, which is not
a proof. <code>muster audit --trace PROTOCOL/WEAKNESS</code> shows one message by message.</p>
<div class="matrix">${grid(
    ["Attack", ...used],
    general.map((each) => [each[0]?.title ?? "", ...each.map((row) => verdictOf(row))]),
  )}</div>
${
  tables.length > 0 &&
  html`<h3>Each paper's security claims beside our verdicts</h3>
<p class="note">In our words, and for the protocols that Muster has.</p>`
}
${tables.map((paper) => paperTable(paper, rows))}
<details><summary>The ${succeeded.length} attacks that succeeded</summary>${grid(head, succeeded.map(evidenceOf))}</details>
<details><summary>The ${withstood.length} attacks that failed</summary>${grid(head, withstood.map(evidenceOf))}</details>
<details><summary>The ${exempt.length} attacks that do not apply</summary>${grid(
    ["Attack", "Why not"],
    exempt.map((row) => [nameOf(row), row.evidence.repaired]),
  )}</details>`;
}
