import type { Command } from "commander";
import { MusterError } from "../core/errors.ts";
import { digits, figuresOf, papers, remarkOn } from "../lab/model/model.ts";
import type { Paper, Setting } from "../lab/model/paper.ts";
import { examples, integer, list } from "./options.ts";
import { print, printJson, table } from "./output.ts";

interface ModelOptions extends Partial<Setting> {
  protocol?: string[];
  json?: boolean;
}

const FORMULA_WIDTH = 44;

const wrapped = (formula: string): string =>
  formula.replace(new RegExp(`(.{1,${FORMULA_WIDTH}})( |$)`, "g"), "$1\n").trimEnd();

function describe(paper: Paper, setting: Partial<Setting>): string {
  const remarks: string[] = [];
  const rows = figuresOf(paper, setting).map((figure) => {
    const remark = remarkOn(figure);
    const mark = remark && ` [${remarks.push(remark)}]`;
    const { scheme, quantity, source, formula, value, unit } = figure;
    return [scheme, `${quantity} (${source})`, wrapped(formula), `${digits(value)} ${unit}${mark}`];
  });
  const symbols = Object.entries(paper.symbols({ ...paper.setting, ...setting }));
  return [
    `${paper.protocol}: ${paper.citation}`,
    `${paper.legend}: ${symbols.map(([name, value]) => `${name}=${value}`).join(", ")}`,
    table(["Scheme", "Quantity", "Formula", "Value"], rows),
    ...remarks.map((remark, at) => `[${at + 1}] ${remark}`),
  ].join("\n");
}

function paperOn(name: string): Paper {
  const paper = papers.find(({ protocol }) => protocol === name);
  if (paper) return paper;
  const names = papers.map(({ protocol }) => protocol).join(", ");
  throw new MusterError("invalid-argument", `there is no paper on "${name}"; choose from ${names}`);
}

async function run({ protocol: names, json, ...setting }: ModelOptions): Promise<void> {
  const chosen = !names || names.includes("all") ? papers : names.map(paperOn);
  if ((setting.groups ?? 1) > (setting.devices ?? 100)) {
    throw new MusterError("invalid-argument", "there are more groups than devices; give --devices too");
  }
  if (json) return printJson(chosen.flatMap((paper) => figuresOf(paper, setting)));
  const parts = chosen.map((paper) => describe(paper, setting));
  await print([...parts, "These are the papers' formulas. `muster run` measures."].join("\n\n"));
}

export function addModel(program: Command): void {
  const size = integer(1, 1e10);
  const command = program
    .command("model")
    .description("evaluate the papers' cost formulas, and mark where a paper disagrees with itself")
    .option("--protocol <a,b|all>", "whose papers (default: all)", list)
    .option("--devices <n>", "the size of the fleet (default, as for the next three: each paper's own)", size)
    .option("--groups <n>", "how many groups they form", size)
    .option("--rounds <n>", "how many times each attaches", size)
    .option("--vectors <n>", "vectors in one answer from home", size)
    .option("--json", "print the figures as JSON")
    .action(run);
  examples(command, ["muster model", "muster model --protocol se-aka,gsl-aka --devices 30000 --groups 30"]);
}
