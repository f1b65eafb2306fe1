import assert from "node:assert/strict";
import { readFileSync } from "node:fs";

/** The first table after a heading of the manual, as one object for each row, without emphasis or code marks. */
export function tableIn(page: string, heading: string): Record<string, string>[] {
  const text = readFileSync(new URL(`../../${page}`, import.meta.url), "utf8");
  const table = text.split(`${heading}\n`)[1]?.match(/(^\|.*\n)+/m)?.[0];
  assert.ok(table, `${page} has no table under "${heading}"`);
  const cellsOf = (line: string) =>
    line
      .split("|")
      .slice(1, -1)
      .map((cell) => cell.replace(/[`*]/g, "").trim());
  const [head = [], , ...rows] = table.trim().split("\n").map(cellsOf);
  return rows.map((cells) => Object.fromEntries(head.map((name, at) => [name, cells[at] ?? ""])));
}
