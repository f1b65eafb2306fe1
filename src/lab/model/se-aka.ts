import { column, type Formula, type Paper } from "./paper.ts";

/** Milliseconds for a hash and a point multiplication: on a device, and in the network. */
const TIMES = { T_H: 0.0356, T_PM: 1.537, T_HN: 0.0121, T_PMN: 0.475 };

const PARTIES = ["first device", "other devices", "MME", "HSS"];

type Cell = [formula: string, printed: string];

const devices = (hashes: number, first: string, others: string = first): Cell[] => [
  [`${hashes}T_H`, first],
  [`(n-1)${hashes}T_H`, `${others}(n-1)`],
];

const STANDARD: [Cell[], string] = [[...devices(5, "0.178"), ["0", "0"], ["5n T_HN", "0.0605n"]], "0.2385n"];

/** A cell for each party, and the total as printed. */
const TABLE_8: Record<string, [Cell[], string]> = {
  "se-aka": [
    [
      ["4T_H + 2T_PM", "3.2964"],
      ["(n-1)(3T_H + 2T_PM)", "3.2608(n-1)"],
      ["n(3T_HN + 2T_PMN)", "0.9863n"],
      ["2m T_HN", "0.0242m"],
    ],
    "4.2471n + 0.0242m",
  ],
  "UMTS-AKA": STANDARD,
  "EPS-AKA": STANDARD,
  "AP-AKA": [[...devices(3, "0.1068", "0.0168"), ["0", "0"], ["4n T_HN", "0.048n"]], "0.1548n"],
  "X-AKA": STANDARD,
  "Cocktail-AKA": [[...devices(8, "0.2848"), ["n T_HN", "0.0121n"], ["5n T_HN", "0.0605n"]], "0.3574n"],
  "S-AKA": [[...devices(6, "0.2136"), ["2n T_HN", "0.0242n"], ["2n T_HN", "0.0242n"]], "0.262n"],
  "G-AKA": [[...devices(4, "0.1424"), ["3n T_HN", "0.0363n"], ["2m T_HN", "0.0242m"]], "0.1787n + 0.0242m"],
};

function computation(scheme: string, [cells, total]: [Cell[], string]): Formula[] {
  const whole: Cell = [cells.map(([formula]) => formula).join(" + "), total];
  return [...cells, whole].map(([formula, printed], at) => ({
    ...{ scheme, quantity: `computation, ${PARTIES[at] ?? "total"}`, unit: "ms", source: "table 8", formula, printed },
    rounding: 0.01,
    note: /T_PM\b/.test(formula)
      ? "The printed figure follows from T_PM = 1.577 ms, where the text gives 1.537."
      : undefined,
  }));
}

/** Bits, transmission and storage. */
const COSTS = {
  "se-aka": ["2184m + 1328(n-m)", "6na + 2mb", "432m"],
  "UMTS-AKA": ["n(704 + 608x)", "6na + 2nb", "608n"],
  "EPS-AKA": ["n(704 + 608x)", "6na + 2nb", "608n"],
  "AP-AKA": ["n(1250 + 544x)", "5na + 2nb", "640n"],
  "X-AKA": ["1220n", "5na + 2nb", "368n"],
  "Cocktail-AKA": ["n(640 + 560x)", "4na + 2nb", "560n"],
  "S-AKA": ["1312n", "7na + 2nb", "368n"],
  "G-AKA": ["1888m + 880(n-m)", "7na + 2mb", "432m"],
};

const costs = (at: number): Record<string, string> =>
  Object.fromEntries(Object.entries(COSTS).map(([scheme, formulas]) => [scheme, formulas[at] as string]));

export const sePaper: Paper = {
  protocol: "se-aka",
  citation:
    "Lai, Li, Lu and Shen, SE-AKA: A secure and efficient group authentication and key agreement protocol for LTE networks",
  setting: { devices: 100, groups: 1, rounds: 1, vectors: 1 },
  symbols: (setting) => ({ n: setting.devices, m: setting.groups, x: setting.vectors, a: 1, b: 100, ...TIMES }),
  legend:
    "n devices in m groups, x vectors an answer; a message costs a on the radio and b to home; times in ms, N for the network's",
  formulas: [
    ...column("communication", "bits", "equations 1 to 9", costs(0)),
    ...column("transmission", "units", "table 7", costs(1)),
    ...Object.entries(TABLE_8).flatMap(([scheme, row]) => computation(scheme, row)),
    ...column("computation, total", "ms", "section 6.2", { "scheme [21]": "17.2n + 57.3" }),
    ...column("storage at the serving node", "bits", "table 9", costs(2)).map((each) =>
      each.formula === "432m" ? { ...each, note: "It leaves out the member list, which grows with n." } : each,
    ),
  ],
};
