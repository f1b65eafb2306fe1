import { html } from "hono/html";

/** Markup from the `html` tag, which escapes every value that is not itself markup. */
export type Html = ReturnType<typeof html>;

type Cell = Html | string | number;

/** Columns from `numericFrom` on are set to the right. */
export function grid(
  head: readonly string[],
  rows: readonly (readonly Cell[])[],
  numericFrom: number = head.length,
): Html {
  const kind = (at: number): string => (at < numericFrom ? "text" : "number");
  return html`<table>
<thead><tr>${head.map((cell, at) => html`<th class="${kind(at)}">${cell}</th>`)}</tr></thead>
<tbody>${rows.map((row) => html`<tr>${row.map((cell, at) => html`<td class="${kind(at)}">${cell}</td>`)}</tr>`)}</tbody>
</table>`;
}
