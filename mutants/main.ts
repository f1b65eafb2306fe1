// Breaks the protocols one thing at a time, and says what notices. See docs/security.md.
import { readdirSync, readFileSync } from "node:fs";
import { register } from "node:module";
import { parseArgs } from "node:util";
import { transformSync } from "esbuild";
import { HARMLESS, MUST_FLIP } from "./expected.ts";
import { instrument, type Mutant } from "./sites.ts";
import "./switchboard.ts";

const ROOT = new URL("../src/protocols/", import.meta.url);
/** Roles that live outside that folder, under the names that they have here. */
const ELSEWHERE: Record<string, string> = { "shared/enrolment/home.ts": "../home/groups/enrolment.ts" };

const { values, positionals } = parseArgs({ allowPositionals: true, options: { match: { type: "string" } } });
const folders = readdirSync(ROOT, { withFileTypes: true }).flatMap((entry) => (entry.isDirectory() ? entry.name : []));
const unknown = positionals.find((name) => !folders.includes(name));
if (unknown) {
  console.error(`There is no protocol "${unknown}"; choose from ${folders.join(", ")}`);
  process.exit(2);
}
const isChosen = (name: string): boolean =>
  (positionals.length === 0 || positionals.some((folder) => name.startsWith(`${folder}/`))) &&
  name.includes(values.match ?? "");

const sources = new Map<string, string>();
const mutants: Mutant[] = [];
for (const folder of folders) {
  const paths = readdirSync(new URL(folder, ROOT), { recursive: true, encoding: "utf8" }).filter((path) =>
    path.endsWith(".ts"),
  );
  const elsewhere = Object.keys(ELSEWHERE).filter((file) => file.startsWith(`${folder}/`));
  for (const file of [...paths.map((path) => `${folder}/${path.replaceAll("\\", "/")}`), ...elsewhere].sort()) {
    const url = new URL(ELSEWHERE[file] ?? file, ROOT);
    const found = instrument(file, readFileSync(url, "utf8"));
    const chosen = found.mutants.filter(({ name }) => isChosen(name));
    if (chosen.length > 0) sources.set(url.href, transformSync(found.code, { loader: "ts", target: "es2023" }).code);
    mutants.push(...chosen);
  }
}
if (mutants.length === 0) {
  console.error(`No break has "${values.match}" in its name`);
  process.exit(2);
}
register("./hooks.mjs", import.meta.url, { data: sources });

const { Judges } = await import("./judges.ts");
const judges = new Judges(mutants);
const counts: Record<string, Record<string, number>> = {};
const faults = [...Object.keys(HARMLESS), ...MUST_FLIP]
  .filter((name) => isChosen(name) && !mutants.some((mutant) => mutant.name === name))
  .map((name) => `Stale entry, for a break that does not exist: ${name}`);

for (const mutant of mutants) {
  const { name, file, line } = mutant;
  const row = await judges.row(mutant);
  const test = row ? undefined : await judges.test(mutant);
  const reason = HARMLESS[name];
  const result = row ? "audit" : test ? "test" : reason ? "harmless" : "survived";
  console.log(`${result.padEnd(8)} ${name}  [${row ?? test ?? reason ?? `line ${line}`}]`);
  if (result === "survived") faults.push(`Unexplained survivor, on line ${line}: ${name}`);
  if (reason && result !== "harmless") faults.push(`Stale entry, for a break that is now caught: ${name}`);
  if (!row && MUST_FLIP.includes(name)) faults.push(`It allows an attack, and no row flips: ${name}`);
  for (const folder of [file.split("/")[0] as string, "all"]) {
    counts[folder] ??= { audit: 0, test: 0, harmless: 0, survived: 0 };
    counts[folder][result] = (counts[folder][result] ?? 0) + 1;
  }
}
await judges.assertClean();

const { all, ...each } = counts;
console.table({ ...each, all });
const { user, system } = process.cpuUsage();
console.log(`${mutants.length} breaks, in ${Math.round((user + system) / 1e6)} s of CPU`);
for (const fault of faults) console.error(fault);
process.exitCode = faults.length > 0 ? 1 : 0;
