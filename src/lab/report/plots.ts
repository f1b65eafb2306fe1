import * as Plot from "@observablehq/plot";
import { raw } from "hono/html";
import { parseHTML } from "linkedom";
import { contenders } from "../contenders.ts";
import { count } from "../units.ts";
import type { Html } from "./markup.ts";

/** Mostly Okabe and Ito's colours, which the colour-blind tell apart; the symbols do that in print. */
const COLOURS = ["#000000", "#888888", "#009e73", "#e69f00", "#56b4e9", "#cc79a7", "#d55e00", "#882255", "#0059b3"];
const SYMBOLS = ["circle", "square", "triangle", "diamond", "cross", "star", "wye", "diamond2", "hexagon"] as const;

const { document } = parseHTML("<!doctype html><html></html>");
const names = contenders.map(({ name }) => name);
const scales = { color: { domain: names, range: COLOURS }, symbol: { domain: names, range: SYMBOLS } };
const short = (value: number): string => value.toLocaleString("en-US", { notation: "compact" });

function draw(options: Plot.PlotOptions): Html {
  const style = { fontFamily: "inherit", fontSize: "11px", overflow: "visible" };
  // Plot builds a DOM, so what it serialises is already escaped.
  return raw(Plot.plot({ document, className: "plot", style, ...scales, ...options }).outerHTML);
}

export function symbolOf(protocol: string): Html {
  const dot = Plot.dot([protocol], { fill: Plot.identity, symbol: Plot.identity, r: 4.5, frameAnchor: "middle" });
  return draw({ width: 14, height: 14, margin: 0, marks: [dot] });
}

/** From a round number below the values to one above, with few enough ticks to read. */
function logScale(values: readonly number[]): { domain: [number, number]; ticks: number[] } {
  const [least, most] = values.length > 0 ? [Math.min(...values), Math.max(...values)] : [1, 10];
  const steps = most / least > 100 ? [1] : [1, 2, 5];
  const round = Array.from({ length: 14 }, (_, power) => steps.map((step) => step * 10 ** (power - 1))).flat();
  const domain: [number, number] = [
    round.findLast((tick) => tick <= least) ?? least,
    round.find((tick) => tick > most) ?? most,
  ];
  return { domain, ticks: round.filter((tick) => tick >= domain[0] && tick <= domain[1]) };
}

export interface Series<T> {
  field: keyof T & string;
  label: string;
}

/** One line a protocol. `log` puts both axes on a logarithmic scale, and marks every point. */
export function linePlot<T extends { protocol: string }>(
  rows: readonly T[],
  x: Series<T>,
  y: Series<T>,
  log: boolean,
): Html {
  const shown = rows.filter((row) => !log || Number(row[y.field]) > 0);
  const marked = log ? shown : shown.filter((row, at) => shown[at + 1]?.protocol !== row.protocol);
  const place = { x: x.field, y: y.field };
  const type = log ? "log" : "linear";
  const values = ({ field }: Series<T>): number[] => [...new Set(shown.map((row) => Number(row[field])))];
  const across = { label: x.label, labelArrow: false, labelAnchor: "center", text: count } as const;
  const up = { label: y.label, labelArrow: false, text: short };
  const { domain, ticks } = logScale(values(y));
  const axes = log
    ? [Plot.gridY(ticks), Plot.axisY(ticks, up), Plot.axisX(values(x), across)]
    : [Plot.gridY({ ticks: 5 }), Plot.axisY({ ...up, ticks: 5 }), Plot.axisX({ ...across, ticks: 6 })];
  return draw({
    ...{ width: log ? 340 : 510, height: 230, marginLeft: 42, marginTop: 26, marginBottom: 36, inset: 6 },
    ariaLabel: `${y.label} against ${x.label}`,
    x: { type },
    y: log ? { type, domain } : { type },
    marks: [
      axes,
      Plot.line(shown, { ...place, stroke: "protocol", strokeWidth: 1.4 }),
      Plot.dot(marked, {
        ...place,
        fill: "protocol",
        symbol: "protocol",
        r: 3.2,
        title: (row: T) => `${row.protocol}: ${count(Number(row[y.field]))}`,
      }),
    ],
  });
}
