import type { Study } from "./study.ts";

function* leaves(value: unknown, path: string[] = []): Iterable<[field: string, value: unknown]> {
  if (typeof value === "object" && value !== null) {
    for (const [name, each] of Object.entries(value)) yield* leaves(each, [...path, name]);
  } else if (value !== undefined) yield [path.join("."), value];
}

function cell(value: unknown): string {
  if (typeof value !== "string") return String(value);
  // A spreadsheet would run text that starts like a formula.
  const text = /^\s*[=+\-@]|^[\t\r]/.test(value) ? `'${value}` : value;
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** One value a line, which a pivot table or a data frame takes as it is. The mark tells Excel that it is UTF-8. */
export function toCsv({ charts, ...study }: Study): string {
  const messages = charts.flatMap(({ protocol, arrows }) =>
    arrows.map(({ fields, ...arrow }) => ({ protocol, ...arrow, fields: Object.fromEntries(fields) })),
  );
  const lines = Object.entries({ ...study, charts: messages }).flatMap(([table, content]) =>
    [content].flat().flatMap((row, at) => {
      const { protocol = "" } = Object(row);
      return [...leaves(row)].map(([field, value]) => [table, at + 1, protocol, field, value].map(cell).join());
    }),
  );
  return `\ufefftable,row,protocol,field,value\r\n${lines.join("\r\n")}\r\n`;
}
