export const STYLE = `
:root { color-scheme: light; --line: #d5d9de; --soft: #55606b; --accent: #0059b3; }
* { box-sizing: border-box; print-color-adjust: exact; }
body { font: 15px/1.45 system-ui, "Liberation Sans", sans-serif; color: #16202a; background: #fff; max-width: 1100px; margin: 0 auto; padding: 24px; }
h1 { font-size: 26px; margin: 0 0 4px; }
h1, header p { overflow-wrap: anywhere; }
h2 { font-size: 20px; margin: 32px 0 6px; }
h3 { font-size: 16px; margin: 22px 0 4px; }
h2, h3, .note, .legend { break-after: avoid; }
p { margin: 6px 0; }
a { color: var(--accent); }
nav a { margin-right: 14px; }
.note, small { color: var(--soft); }
.advice { display: grid; grid-template-columns: 1fr 1fr; gap: 28px; margin-top: 16px; padding: 16px 20px; background: #f1f6fb; border-left: 4px solid var(--accent); }
.advice h2 { margin-top: 0; }
.advice ul { margin: 0; padding-left: 18px; }
table { border-collapse: collapse; width: 100%; margin: 8px 0; font-size: 14px; }
th, td { padding: 4px 8px; border-bottom: 1px solid var(--line); text-align: left; vertical-align: top; }
th { color: var(--soft); font-weight: 600; vertical-align: bottom; }
tr, .plots svg, .arrow { break-inside: avoid; }
td small { display: block; line-height: 1.3; }
.number { text-align: right; font-variant-numeric: tabular-nums; }
td.number, .name { white-space: nowrap; }
.name svg { display: inline; vertical-align: -2px; margin-right: 4px; background: none; }
.legend .name { margin-right: 14px; display: inline-block; }
.plots { display: grid; grid-template-columns: repeat(3, 1fr); gap: 12px 16px; }
.plots.two { grid-template-columns: 1fr 1fr; }
.plots svg { width: 100%; height: auto; }
.verdict { display: block; padding: 1px 4px; text-align: center; text-decoration: none; color: #1a5632; background: #e3f3e8; }
.verdict.repaired { color: #0b4580; background: #dceafa; }
.verdict.broken { color: #fff; background: #b3261e; font-weight: 600; }
.verdict.does-not-apply { color: var(--soft); background: #eceef0; }
h4 { margin: 16px 0 0; break-after: avoid; }
.claims .verdict { margin-bottom: 2px; text-align: left; font-size: 12px; }
.claims td:first-child { width: 30%; }
.matrix .verdict { font-size: 13px; }
.matrix td:not(:first-child) { width: 9%; }
.matrix th:not(:first-child) { text-align: center; white-space: nowrap; }
tr:has(:target) { background: #fff6d6; }
summary { cursor: pointer; }
.chart { margin: 6px 0; }
.chart > summary { font-weight: 600; }
.lanes { display: grid; grid-template-columns: repeat(8, 1fr); font-size: 13px; }
.lanes b { grid-column: span 2; text-align: center; padding: 6px; }
.arrow > summary { position: relative; padding-top: 5px; background: linear-gradient(90deg, transparent calc(50% - 1px), var(--line) 0 calc(50% + 1px), transparent 0) 0 0 / 25%; }
.arrow > summary:hover { background-color: #f1f6fb; }
.arrow time { position: absolute; bottom: 0; color: var(--soft); }
.arrow span { position: relative; text-align: center; border-bottom: 1.5px solid; }
.arrow span::after { content: ""; position: absolute; bottom: -5px; border: 4.5px solid transparent; }
.arrow .right::after { right: 0; border-left: 8px solid; border-right: 0; }
.arrow .left::after { left: 0; border-right: 8px solid; border-left: 0; }
.arrow pre { margin: 8px 12.5%; padding: 8px 12px; background: #f4f5f7; font-size: 12px; white-space: pre-wrap; overflow-wrap: anywhere; }
@media screen and (max-width: 760px) { .advice, .plots, .plots.two { grid-template-columns: 1fr; } table { display: block; overflow-x: auto; } }
@media print {
  @page { margin: 14mm; }
  body { padding: 0; font-size: 11px; }
  table, .lanes { font-size: 10px; }
  nav, .chart:not([open]) { display: none; }
}
`;
