import { html, raw } from "hono/html";
import { papers, remarkOn } from "../model/model.ts";
import { inWords } from "../scenario.ts";
import { detailTables, type Table } from "../tables.ts";
import { count, duration, size } from "../units.ts";
import type { Chart } from "./chart.ts";
import type { Html } from "./markup.ts";
import { grid } from "./markup.ts";
import { linePlot, type Series, symbolOf } from "./plots.ts";
import { securitySection } from "./security.ts";
import type { Study } from "./study.ts";
import { STYLE } from "./style.ts";
import { AXES, type Axis, type Point, SWEEP_DEVICES } from "./sweep.ts";

const AXIS_LABELS: Record<Axis, string> = {
  devices: "Devices",
  groupSize: "Devices in a group",
  homeRttMs: "Round trip to home (ms)",
};

const MEASURES: Series<Point>[] = [
  { field: "homeBytes", label: "Home link (bytes)" },
  { field: "radioBytes", label: "Radio link (bytes)" },
  { field: "p50Ms", label: "Median wait (ms)" },
];

const named = (protocol: string): Html => html`<span class="name">${symbolOf(protocol)}${protocol}</span>`;
const legend = ({ results }: Study): Html =>
  html`<p class="legend">${results.map(({ protocol }) => named(protocol))}</p>`;

function adviceSection({ advice }: Study): Html {
  const rows = advice.alternatives.map(({ need, protocol, because }) => [
    need,
    html`${named(protocol)}<small>${because}</small>`,
  ]);
  return html`<section class="advice">
<div><h2>${advice.protocol ? `For this fleet: ${advice.protocol}` : "No protocol fits"}</h2>
<ul>${advice.reasons.map((reason) => html`<li>${reason}</li>`)}</ul></div>
<div>${rows.length > 0 && grid(["If you need", "Choose"], rows)}</div>
</section>`;
}

function detail({ title, head, rows, note }: Table): Html {
  const cells = rows.map(([protocol, ...figures]) => [named(protocol), ...figures]);
  return html`<h3>${title}</h3>
${grid(head, cells, 1)}
<p class="note">${note}</p>`;
}

function runSection(study: Study): Html {
  const head = [
    "Protocol",
    "Got in",
    "Home requests",
    "Home bytes",
    "Radio bytes",
    "Local bytes",
    "Median wait",
    "99% within",
  ];
  const rows = study.results.map((result) => [
    named(result.protocol),
    `${count(result.authenticated)} of ${count(result.authenticated + result.failed)}`,
    count(result.homeRequests),
    ...[result.homeBytes, result.radioBytes, result.localBytes].map(size),
    ...[result.latencyMs.p50, result.latencyMs.p99].map(duration),
  ]);
  const time = { field: "seconds", label: "Seconds" } as const;
  return html`<h2 id="run">This run</h2>
${grid(head, rows, 1)}
<p class="note">Counted from the messages that passed. Local bytes go between members and their leader.
${study.scenario.simulate ? "Waits count time on the links, and none for computing." : "One process played every part, so waits include their computing."}</p>
${detailTables(study.results).map(detail)}
<h3>The storm over time</h3>
${legend(study)}
<div class="plots two">
${linePlot(study.storm, time, { field: "attached", label: "Attaches so far" }, false)}
${linePlot(study.storm, time, { field: "homeBytes", label: "Home link so far (bytes)" }, false)}
</div>`;
}

function sweepSection(study: Study): Html {
  const plot = (measure: Series<Point>, axis: Axis): Html =>
    linePlot(
      study.sweeps.filter((point) => point.axis === axis),
      { field: "value", label: AXIS_LABELS[axis] },
      measure,
      true,
    );
  return html`<h2 id="sweeps">Other fleets and distances</h2>
<p class="note">The scenario with one thing changed at a time, in simulation: ${SWEEP_DEVICES} devices unless they vary, at most
two rounds, and no outage. Both axes are logarithmic.</p>
${legend(study)}
<div class="plots">${MEASURES.map((measure) => AXES.map((axis) => plot(measure, axis)))}</div>`;
}

function paperSection({ comparisons, claims, remarks }: Study): Html {
  const head = [
    "Figure, and why our fields differ",
    "Paper's formula",
    "Our fields",
    "Diameter framing",
    "Leader election",
    "Key confirmation and reports",
    "Repairs",
    "Measured",
  ];
  const rows = comparisons.map((each) => [
    html`<b>${each.protocol}</b> in the ${each.paper} paper, ${each.source}: ${each.what}<small>${each.why}</small>`,
    ...[each.paperBytes, each.fields, each.framing, each.election, each.confirmation, each.repairs].map((bytes) =>
      count(Math.round(bytes)),
    ),
    html`<b>${count(each.measured)}</b>`,
  ]);
  return html`<h2 id="papers">Each paper's figure beside ours</h2>
<p class="note">Bytes, at each paper's own setting. “Our fields” is the protocol as published, on our wire. The next four
columns are what the formulas leave out; with the fields they add up to what we measured.</p>
${grid(head, rows, 1)}
<h3>Other claims</h3>
${grid(
  ["Paper", "It says", "Measured"],
  claims.map(({ paper, says, measured }) => [named(paper), says, measured]),
)}
<h3>Where a paper disagrees with itself</h3>
${grid(
  ["Paper", "Figure", "Remark"],
  remarks.map((each) => [named(each.protocol), `${each.scheme}: ${each.quantity} (${each.source})`, remarkOn(each)]),
)}
<ul class="note">${papers.map(({ protocol, citation }) => html`<li>${protocol}: ${citation}</li>`)}</ul>`;
}

function chartSection({ charts, advice }: Study): Html {
  const first = charts.find(({ protocol }) => protocol === advice.protocol) ?? charts[0];
  const draw = (chart: Chart): Html => {
    const arrows = chart.arrows.map(({ ms, from, to, name, bytes, fields }) => {
      // Each party has two columns, and its line runs between them.
      const [start, end] = [from, to].map((party) => 2 * chart.parties.indexOf(party) + 2) as [number, number];
      return html`<details class="arrow"><summary class="lanes"><time>${ms} ms</time>
<span class="${start < end ? "right" : "left"}" style="grid-column: ${start} / ${end}">${name} <small>${bytes} B</small></span></summary>
<pre>${fields.map((field) => field.join(" = ")).join("\n") || "No fields"}</pre></details>`;
    });
    return html`<details class="chart" ${chart === first ? "open" : ""}><summary>${chart.protocol}</summary>
<div class="lanes">${chart.parties.map((party) => html`<b>${party}</b>`)}</div>${arrows}</details>`;
  };
  return html`<h2 id="messages">Message by message</h2>
<p class="note">Two members wake together, in simulation. Open a message to see its fields.</p>
${charts.map(draw)}`;
}

/** One page with no script, and nothing to fetch. */
export async function renderPage(study: Study): Promise<string> {
  const { name = "Muster report", description, scenario } = study;
  const page = await html`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${name}</title><style>${raw(STYLE)}</style></head>
<body><header><h1>${name}</h1><p>${description}</p><p class="note">${inWords(scenario)}; seed ${scenario.seed}.</p>
<nav><a href="#run">This run</a><a href="#sweeps">Other fleets</a><a href="#papers">The papers</a><a href="#security">Security</a><a href="#messages">Messages</a></nav></header>
<main>${[adviceSection(study), runSection(study), sweepSection(study), paperSection(study), securitySection(study.audit), chartSection(study)]}</main>
</body></html>
`;
  return page.toString();
}
