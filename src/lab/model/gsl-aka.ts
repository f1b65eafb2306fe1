import type { Formula, Paper } from "./paper.ts";

const MESSAGES = ["64n", "128n + 256m", "128n + 296m", "384n + 560m", "432m", "128m", "64n", "64m"];

const own = (quantity: string, unit: string, source: string, formula: string): Formula => ({
  scheme: "gsl-aka",
  quantity,
  unit,
  source,
  formula,
});

export const gslPaper: Paper = {
  protocol: "gsl-aka",
  citation:
    "Modiri, Mohajeri and Salmasizadeh, A novel group-based secure lightweight authentication and key agreement protocol for machine-type communication",
  setting: { devices: 100, groups: 1, rounds: 1, vectors: 1 },
  symbols: ({ devices, groups }) => ({ n: devices, m: groups }),
  legend: "n devices in m groups; the paper gives no formula for the schemes that it compares with",
  formulas: [
    ...MESSAGES.map((formula, at) => own(`M${at + 1}`, "bits", "section 6.1", formula)),
    { ...own("communication", "bits", "section 6.1", MESSAGES.join(" + ")), printed: "768n + 1736m" },
    {
      ...own("computation, devices", "hashes", "section 6.2", "2n + 4m"),
      note: "Steps 3 to 10 have each member compute six: MAC, TK, IK, CK, K_ASME and XMAC.",
    },
    own("computation, network", "hashes", "section 6.2", "2n + 4m"),
    own("computation, total", "hashes", "section 6.2", "4n + 8m"),
  ],
};
