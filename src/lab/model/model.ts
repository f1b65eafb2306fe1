import { crtPaper } from "./crt-aka.ts";
import { evaluate, type Symbols } from "./formula.ts";
import { gslPaper } from "./gsl-aka.ts";
import type { Formula, Paper, Setting } from "./paper.ts";
import { rbPaper } from "./rb-aka.ts";
import { sePaper } from "./se-aka.ts";
import { treePaper } from "./tree-aka.ts";

export const papers: readonly Paper[] = [treePaper, crtPaper, sePaper, gslPaper, rbPaper];

/** A paper's formula, evaluated. None of it is measured. */
export interface Figure extends Pick<Formula, "scheme" | "quantity" | "unit" | "source" | "formula" | "note"> {
  protocol: string;
  value: number;
  /** At the paper's own setting: what it prints, and what its formula gives. */
  check?: { printed: number; computed: number; agrees: boolean };
}

/** Drops the noise of binary fractions. */
const tidy = (value: number): number => Number(value.toPrecision(12));

export function figuresOf(paper: Paper, setting: Partial<Setting> = {}): Figure[] {
  const own = paper.symbols(paper.setting);
  const asked = paper.symbols({ ...paper.setting, ...setting });
  return paper.formulas.map(({ search, printed: text, rounding = 0, ...described }): Figure => {
    const at = (symbols: Symbols): number => tidy(search?.() ?? evaluate(described.formula, symbols));
    const figure = { protocol: paper.protocol, ...described, value: at(asked) };
    if (text === undefined) return figure;
    const [printed, computed] = [tidy(evaluate(text, own)), at(own)];
    return { ...figure, check: { printed, computed, agrees: Math.abs(printed - computed) <= rounding * printed } };
  });
}

export const digits = (value: number): string => value.toLocaleString("en-US", { maximumSignificantDigits: 6 });

/** Where the paper disagrees with itself, or leaves something out. */
export function remarkOn({ check, note, unit }: Figure): string {
  const differs =
    check?.agrees === false &&
    `The paper prints ${digits(check.printed)} ${unit}; its own terms give ${digits(check.computed)}.`;
  return [differs, note].filter(Boolean).join(" ");
}
