import { evaluate } from "./formula.ts";
import { column, type Paper } from "./paper.ts";

/** Table 3, in microseconds. Table 4 writes T_mip for T_mtp. */
const TIMES = {
  T_rand: 45,
  T_hash: 67,
  T_xor: 2,
  T_mod: 124,
  T_aes: 161,
  T_mul: 612,
  T_add: 125,
  T_mtp: 525,
  T_pair: 4514,
};

const DEVICE = {
  "crt-aka": "2t(n+1)T_hash + 2t(n+1)T_xor + nt T_mod",
  "EPS-AKA": "6nt T_hash + nt T_xor",
  "Cao-AKA": "6nt T_hash + n T_xor + n(t-1)T_rand + n(5t-3)T_mul + n(2t-1)T_mtp + 3n(t-1)T_add",
  ABAKA: "nt T_mul + nt T_mtp + nt T_add",
  "G-AKA": "t(4n-3)T_hash + nt T_rand",
  "SE-AKA": "t(4n+1)T_hash + 2nt T_mul + 2nt T_rand",
  "EG-AKA": "9nt T_hash + 2nt T_mul + nt T_rand + nt T_aes",
};

const CORE = {
  "crt-aka": "(2nt+6t)T_hash + (2nt+3t)T_xor + t T_rand + nt T_mod + t T_aes",
  "EPS-AKA": "6nt T_hash + nt T_xor + nt T_rand",
  "Cao-AKA": "n T_hash + n T_xor + (3n+t-1)T_rand + 2(n+t+nt-1)T_mul + 2nt T_mtp + n(t+1)T_add",
  ABAKA: "t(5n+2)T_mul + 2nt T_mtp + 2nt T_add + t T_rand",
  "G-AKA": "2nt T_hash + nt T_rand",
  "SE-AKA": "t(3n+2)T_hash + 2nt T_mul + t(2n+1)T_rand",
  "EG-AKA": "2t(3n+1)T_hash + 2nt T_mul + t(2n+1)T_rand + nt T_aes",
};

/** Each message's kilobits from M.2 on, and the total as printed. */
const TABLE_2: Record<string, [number[], string]> = {
  "crt-aka": [[28.2, 30.7, 14.6, 9, 2.6, 2.6, 46.1, 51.2, 7.7], "192.58"],
  "EPS-AKA": [[25.6, 51.2, 140.8, 64, 25.6], "307.2"],
  "Cao-AKA": [[1.3, 1.3, 1.3, 1.3, 1.3, 2.6, 7, 3.2, 1.3, 109.4, 63.4, 17.9], "201.66"],
  ABAKA: [[134.4, 128], "262.4"],
  "G-AKA": [[89.6, 9, 8.6, 89.3, 11.5], "208"],
  "SE-AKA": [[78.4, 11.8, 84.8, 198.4, 41.6], "415.04"],
  "EG-AKA": [[112, 13.8, 84.8, 92.8, 57.6, 51.2, 51.2], "463.04"],
};

const delay = (scheme: keyof typeof CORE): number =>
  evaluate(`${DEVICE[scheme]} + ${CORE[scheme]}`, { ...TIMES, n: 50, t: 20 });

const bits = { quantity: "communication", unit: "bits", source: "section 6.1" };

export const crtPaper: Paper = {
  protocol: "crt-aka",
  citation: "Choi, Choi and Lee, A group-based security protocol for machine-type communications in LTE-advanced",
  setting: { devices: 10, groups: 1, rounds: 20, vectors: 1 },
  symbols: ({ devices, rounds }) => ({ n: devices, t: rounds, ...TIMES }),
  legend: "n devices that attach t times; times in µs, from table 3",
  formulas: [
    { ...bits, scheme: "EPS-AKA", formula: "1536nt", printed: "307200" },
    { ...bits, scheme: "Cao-AKA", formula: "1120n + 928nt + 256t - 256", printed: "201550" },
    ...column("messages", "messages", "section 6.1", {
      "crt-aka": "n + 10t - 1",
      "EPS-AKA": "5nt",
      "Cao-AKA": "9n + (n+1)(t-1)",
    }),
    ...Object.entries(TABLE_2).map(([scheme, [messages, printed]]) => ({
      ...{ scheme, quantity: "communication at n=10, t=20", unit: "kbit", source: "table 2", printed },
      formula: messages.join(" + "),
      rounding: (0.05 * messages.length) / Number(printed),
    })),
    ...column("computation, devices", "µs", "table 4", DEVICE),
    ...column("computation, core", "µs", "table 4", CORE),
    {
      ...{ scheme: "crt-aka", quantity: "computation saved at n=50, t=20", unit: "%", source: "section 6.2" },
      formula: "table 4, against EPS-AKA",
      search: (): number => 100 * (1 - delay("crt-aka") / delay("EPS-AKA")),
      printed: "38",
      rounding: 0.5 / 38,
    },
  ],
};
