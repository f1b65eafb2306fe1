import { column, type Paper } from "./paper.ts";

const share = { scheme: "rb-aka", unit: "of LTE-AKA's", source: "section 4.3" };

export const rbPaper: Paper = {
  protocol: "rb-aka",
  citation: "Chien, One Step toward IoT Authentication in Mobile Systems",
  setting: { devices: 1, groups: 1, rounds: 40, vectors: 1 },
  symbols: ({ rounds }) => ({ m: rounds, L: 128 }),
  legend:
    "one device that attaches m times in a zone; the paper leaves a value's length L open, and this takes 128 bits",
  formulas: [
    ...column("home link", "bits", "table 3", {
      "rb-aka": "6L",
      "LTE-AKA": "6mL",
      "Alezabi and others": "6mL",
      "Degefa and others": "2mL",
      "Karuppiah and Saravanan": "12mL",
      "Abdrabou and others": "10mL",
      "Aminmoghadam and Mirghadri": "6mL",
      "Arkko and others": "7mL",
    }),
    { ...share, quantity: "home link in a day", formula: "6L/(6(40)L)", printed: "1/40" },
    { ...share, quantity: "home link in a month", formula: "6L/(6(1200)L)", printed: "1/1200" },
  ],
};
