// Runs ProVerif on each case that a model states, and compares the results. Arguments pick models by name.
import { spawnSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const HERE = import.meta.dirname;
const GIVE_UP_MS = 300_000;

type Verdict = "holds" | "broken" | "undecided";

const read = (file: string): string => readFileSync(join(HERE, file), "utf8");
/** A query in goals.pvl or a model, with the comment that names it. */
const QUERY = /^\(\* ([a-z-]+): .*\nquery .*$/gm;

function proverif(library: string, model: string): string {
  const folder = mkdtempSync(join(tmpdir(), "muster-verify-"));
  const file = join(folder, "model.pv");
  writeFileSync(file, [read("primitives.pvl"), library, model].join("\n"));
  const { error, status, stdout } = spawnSync("proverif", [file], {
    encoding: "utf8",
    timeout: GIVE_UP_MS,
    maxBuffer: 2 ** 28,
  });
  rmSync(folder, { recursive: true });
  if (error && "code" in error && error.code === "ENOENT")
    throw new Error("there is no proverif on PATH; install ProVerif 2.05");
  if (error || status !== 0) throw new Error(`ProVerif failed: ${error?.message ?? stdout.slice(-1000)}`);
  return stdout;
}

function verdictsIn(output: string): Verdict[] {
  // Lines in brackets tell of a weaker query.
  return [...output.matchAll(/^RESULT (?!\().*$/gm)].map(([line]) =>
    line.endsWith("is true.") ? "holds" : line.endsWith("is false.") ? "broken" : "undecided",
  );
}

function goalsOf(model: string, only: readonly string[] | undefined): Record<string, Verdict | undefined> {
  if (!model.includes("choice[")) {
    // A model that says when its own run has finished brings all its goals.
    const goals = model.includes("(* reachable:") ? "" : read("goals.pvl");
    const asked = `${goals}\n${model}`.replace(QUERY, (query, name) => (!only || only.includes(name) ? query : ""));
    const verdicts = verdictsIn(proverif("", asked));
    return Object.fromEntries([...asked.matchAll(QUERY)].map(([, name], at) => [name, verdicts[at]]));
  }
  // ProVerif takes no query beside an equivalence, and shows an attack on one as a trace.
  const oneSide = model.replace("choice[alice, bob]", "alice").replace(/^process/m, "query event(Finished).\nprocess");
  const output = proverif(read("privacy.pvl"), model);
  return {
    reachable: verdictsIn(proverif(read("privacy.pvl"), oneSide))[0],
    privacy: output.includes("A trace has been found") ? "broken" : verdictsIn(output)[0],
  };
}

function switched(model: string, settings: string): string {
  return [...settings.matchAll(/(\w+) = (true|false)/g)].reduce((text, [, name, value]) => {
    const definition = new RegExp(`^letfun ${name} = \\w+\\.`, "m");
    if (!definition.test(text)) throw new Error(`the model has no switch ${name}`);
    return text.replace(definition, `letfun ${name} = ${value}.`);
  }, model);
}

/** Prints each case, and gives how many differ from what the model states. */
function verify(file: string): number {
  const model = read(file);
  const cases = [...model.matchAll(/case (.*): breaks (at least )?([a-z, -]*[a-z])/g)];
  if (cases.length === 0) throw new Error(`${file} states no case`);
  return cases.filter(([, settings = "", partly = "", stated = ""]) => {
    // A run can finish exactly when ProVerif refutes that none does.
    const expected = ["reachable", ...stated.split(", ")];
    const differences = Object.entries(goalsOf(switched(model, settings), partly ? expected : undefined))
      .filter(([name, verdict]) => verdict !== (expected.includes(name) ? "broken" : "holds"))
      .map(([name, verdict]) => (name === "reachable" ? "no run finishes" : `${name}: ${verdict ?? "no result"}`));
    console.log(
      `${differences.length > 0 ? "FAIL" : "ok  "} ${file}, ${settings}: ${differences.join(", ") || `breaks ${partly}${stated}`}`,
    );
    return differences.length > 0;
  }).length;
}

try {
  const wanted = process.argv.slice(2);
  const files = readdirSync(HERE).filter(
    (file) => file.endsWith(".pv") && (wanted.length === 0 || wanted.some((name) => file.startsWith(name))),
  );
  if (files.length === 0) throw new Error(`there is no model named ${wanted.join(" or ")}`);
  const failures = files.reduce((sum, file) => sum + verify(file), 0);
  console.log(
    failures > 0 ? `${failures} cases differ from what their models state` : "Every result is as its model states",
  );
  process.exitCode = failures > 0 ? 1 : 0;
} catch (error) {
  console.error(`error: ${(error as Error).message}`);
  process.exitCode = 1;
}
