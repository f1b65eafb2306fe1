import { evaluate } from "./formula.ts";
import { column, type Formula, type Paper } from "./paper.ts";

// The parameters' sizes are those of tables 4 and 5, in the order of the equations.
const GROUP_NAS = "m(9 + ⌈(2⌈log2 m⌉ - 1)/8⌉ + 2 + 16) + (m - 1)(16 + 15 + 9) + 16 + 17 + 9";
const GROUP_S6A = "16 + 2(16) + 28 + 20 + 28 + 44 + 28 + 28 + 16 + 16 + 2(16 + 4⌈(2⌈log2 m⌉ - 1)/32⌉)";
const EPS_NAS = "m(9 + 16 + 17 + 9)";
const EPS_S6A = "m(16 + 28 + 28 + 20 + 44 + 16)";

function breakEven(quantity: string, source: string, printed: string, group: string, eps: string): Formula {
  function search(): number {
    let m = 1;
    while (evaluate(group, { m }) >= evaluate(eps, { m })) m++;
    return m;
  }
  return {
    scheme: "tree-aka",
    quantity,
    unit: "devices",
    source,
    formula: "the least m at which it costs less than EPS-AKA",
    search,
    printed,
  };
}

const BOTH = [`${GROUP_NAS} + ${GROUP_S6A}`, `${EPS_NAS} + ${EPS_S6A}`] as const;

export const treePaper: Paper = {
  protocol: "tree-aka",
  citation: "Giustolisi and others, A Secure Group-Based AKA Protocol for Machine-Type Communications",
  setting: { devices: 100, groups: 1, rounds: 1, vectors: 1 },
  symbols: ({ devices }) => ({ m: devices }),
  legend: "m devices in one group",
  formulas: [
    ...column("NAS", "bytes", "equation 1", { "tree-aka": GROUP_NAS }),
    {
      ...{ scheme: "tree-aka", quantity: "S6a", unit: "bytes", source: "equation 2", formula: GROUP_S6A },
      note: "The paper does not give min(path). This takes 16 bytes, the least that an AVP with a value needs.",
    },
    ...column("NAS", "bytes", "equation 3", { "EPS-AKA": EPS_NAS }),
    ...column("S6a", "bytes", "equation 4", { "EPS-AKA": EPS_S6A }),
    breakEven("break-even on S6a", "appendix B", "3", GROUP_S6A, EPS_S6A),
    breakEven("break-even on both links", "section 5.2", "7", ...BOTH),
    breakEven("break-even on both links", "appendix B", "4", ...BOTH),
  ],
};
