import { html } from "hono/html";
import type { AuditRow } from "../audit/audit.ts";
import type { Html } from "./markup.ts";
import { grid } from "./markup.ts";

const anchorOf = ({ protocol, weakness }: AuditRow): string => `${protocol}-${weakness}`;

function verdictOf(row: AuditRow): Html {
  const word = row.repaired === "broken" ? "broken" : row.asPublished === "broken" ? "repaired" : "holds";
  const link = word === "holds" ? "" : html`href="#${anchorOf(row)}"`;
  return html`<a class="verdict ${word}" ${link} title="${row.evidence.repaired}">${word}</a>`;
}

function evidenceOf(row: AuditRow): Html[] {
  const { protocol, weakness, title, adversary, evidence } = row;
  return [
    html`<b id="${anchorOf(row)}">${protocol}/${weakness}</b><br>${title}<small>Adversary has: ${adversary.toLowerCase()}</small>`,
    html`${evidence.asPublished}`,
    html`${row.repaired === "broken" ? html`<b>Stays.</b>` : ""} ${evidence.repaired}`,
  ];
}

export function securitySection(rows: readonly AuditRow[]): Html {
  const used = [...new Set(rows.map(({ protocol }) => protocol))];
  const against = (weakness: string): AuditRow[] => rows.filter((row) => row.weakness === weakness);
  const general = [...new Set(rows.map(({ weakness }) => weakness))]
    .map(against)
    .filter((each) => each.length === used.length);
  const head = ["Attack", "As published", "In Muster"];
  const withstood = rows.filter(({ asPublished }) => asPublished === "holds");
  return html`<h2 id="security">Security</h2>
<p class="note">An adversary inside the simulated network attacked the real roles. “Repaired” means that it broke the
published protocol and not Muster's. “Holds” means that these attacks failed, which is not a proof.
<code>muster audit --trace PROTOCOL/WEAKNESS</code> shows one message by message.</p>
<div class="matrix">${grid(
    ["Attack", ...used],
    general.map((each) => [each[0]?.title ?? "", ...each.map(verdictOf)]),
  )}</div>
<h3>Every attack that succeeded</h3>
${grid(head, rows.filter((row) => !withstood.includes(row)).map(evidenceOf))}
<details><summary>The ${withstood.length} attacks that failed</summary>${grid(head, withstood.map(evidenceOf))}</details>`;
}
