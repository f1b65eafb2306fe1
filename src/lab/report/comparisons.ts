import { crtPaper } from "../model/crt-aka.ts";
import { gslPaper } from "../model/gsl-aka.ts";
import { type Figure, figuresOf } from "../model/model.ts";
import type { Paper } from "../model/paper.ts";
import { rbPaper } from "../model/rb-aka.ts";
import { sePaper } from "../model/se-aka.ts";
import { treePaper } from "../model/tree-aka.ts";
import { simpleScenario } from "../scenario.ts";
import type { Link } from "./ledger.ts";
import { type Ledger, ledgerOf, totalOf } from "./ledger.ts";

/** A paper's figure, and the same run on our wire. The parts of the ledger and `repairs` add up to `measured`. */
export interface Comparison extends Ledger {
  paper: string;
  protocol: string;
  what: string;
  source: string;
  paperBytes: number;
  repairs: number;
  measured: number;
  /** Why `fields` differs from the paper's figure. */
  why: string;
}

interface Pairing {
  paper: Paper;
  figure: [scheme: string, quantity: string];
  protocol: string;
  links: Link[];
  why: string;
}

const ALL: Link[] = ["radio", "local", "home"];
const BYTES_IN: Record<string, number> = { bytes: 1, bits: 1 / 8, kbit: 125 };

const PAIRINGS: Pairing[] = [
  {
    ...{ paper: treePaper, figure: ["tree-aka", "NAS"], protocol: "tree-aka", links: ["radio"] },
    why: "Each message has a 3-byte header. Equation 1 leaves out n, and we also send the serving network and the range of n that the device has values for.",
  },
  {
    ...{ paper: treePaper, figure: ["tree-aka", "S6a"], protocol: "tree-aka", links: ["home"] },
    why: "Equation 2 includes 12 bytes of header for each value, which we count as framing, but no message header or routing AVP. It also leaves out the report of n to home, which is a second exchange.",
  },
  {
    ...{ paper: treePaper, figure: ["EPS-AKA", "NAS"], protocol: "eps-aka", links: ["radio"] },
    why: "Equation 3 counts four values. TS 24.301 adds message headers, the key set identifier, the device's capabilities and an ESM container.",
  },
  {
    ...{ paper: treePaper, figure: ["EPS-AKA", "S6a"], protocol: "eps-aka", links: ["home"] },
    why: "Equation 4 includes 12 bytes of header for each of its six values, which we count as framing.",
  },
  {
    ...{ paper: crtPaper, figure: ["crt-aka", "communication at n=10, t=20"], protocol: "crt-aka", links: ALL },
    why: "Table 2 leaves out the roll call, and charges 256 bits for M.8, which holds four values of 128 and a nonce and tag for their seal. Our leader also passes the challenge and the verdict to its members, and lists each one's slot and key epoch.",
  },
  {
    ...{ paper: crtPaper, figure: ["EPS-AKA", "communication"], protocol: "eps-aka", links: ALL },
    why: "The paper gives an IMSI and a RES 128 bits each, where the standard's have 64. That outweighs the NAS headers that it leaves out.",
  },
  {
    ...{ paper: sePaper, figure: ["se-aka", "communication"], protocol: "se-aka", links: ALL },
    why: "The formula leaves out the member list, 36 bytes a member. X25519 shares have 256 bits, not 192, and every device sends the first device's long form, since it cannot know that it is not first.",
  },
  {
    ...{ paper: sePaper, figure: ["EPS-AKA", "communication"], protocol: "eps-aka", links: ALL },
    why: "The formula's vector has 608 bits and the standard's 576; the formula has no NAS headers or capabilities.",
  },
  {
    ...{ paper: gslPaper, figure: ["gsl-aka", "communication"], protocol: "gsl-aka", links: ALL },
    why: "The formula counts only a MAC and an XMAC on the local link. Members must also give their TID and TMSI, step 9 goes to each singly, and each message has a header.",
  },
  {
    ...{ paper: rbPaper, figure: ["rb-aka", "home link"], protocol: "rb-aka", links: ["home"] },
    why: "Table 3 counts home's answer alone, as six values of one length. We count the request too, and an X25519 share has 256 bits.",
  },
  {
    ...{ paper: rbPaper, figure: ["LTE-AKA", "home link"], protocol: "eps-aka", links: ["home"] },
    why: "Table 3 counts six values of one length for each vector. The standard's four take 72 bytes, and the request 18.",
  },
];

async function compare({ paper, figure: [scheme, quantity], protocol, links, why }: Pairing): Promise<Comparison> {
  const { devices, rounds } = paper.setting;
  const { value, unit, source } = figuresOf(paper).find(
    (each) => each.scheme === scheme && each.quantity === quantity,
  ) as Figure;
  const published = await ledgerOf(protocol, simpleScenario(devices, { rounds, asPublished: true }), links);
  const measured = totalOf(await ledgerOf(protocol, simpleScenario(devices, { rounds }), links));
  return {
    ...{ paper: paper.protocol, protocol, source, paperBytes: value * (BYTES_IN[unit] as number) },
    what: `${links.length > 1 ? "all links" : `${links} link`}, ${devices > 1 ? `${devices} devices` : "one device"}${rounds > 1 ? `, ${rounds} rounds` : ""}`,
    ...{ ...published, repairs: measured - totalOf(published), measured, why },
  };
}

export const comparisons: readonly (() => Promise<Comparison>)[] = PAIRINGS.map((pairing) => () => compare(pairing));
