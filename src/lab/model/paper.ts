import type { Symbols } from "./formula.ts";

/** A fleet, in the terms that the papers share. */
export interface Setting {
  devices: number;
  groups: number;
  /** Attaches of each device. */
  rounds: number;
  /** Vectors in one answer from home. */
  vectors: number;
}

export interface Formula {
  scheme: string;
  quantity: string;
  unit: string;
  /** Where in the paper. */
  source: string;
  formula: string;
  /** For a figure that comes from a search; `formula` then says so in words. */
  search?(): number;
  /** What the paper prints for it at its own setting, as a number or a formula. */
  printed?: string;
  /** The share by which rounding may part the two. */
  rounding?: number;
  note?: string;
}

export interface Paper {
  protocol: string;
  citation: string;
  /** The setting of the paper's own tables, or a round one where they have none. */
  setting: Setting;
  /** The paper's letters for a setting, and its constants. */
  symbols(setting: Setting): Symbols;
  legend: string;
  formulas: Formula[];
}

/** One quantity for several schemes. */
export function column(quantity: string, unit: string, source: string, formulas: Record<string, string>): Formula[] {
  return Object.entries(formulas).map(([scheme, formula]) => ({ scheme, quantity, unit, source, formula }));
}
