import { MusterError } from "../core/errors.ts";
import { messageKey } from "../wire/nas/message.ts";
import { withoutOldProtection } from "../wire/nas/security-mode.ts";
import { crtAka } from "./crt-aka/index.ts";
import { epsAka } from "./eps-aka/index.ts";
import { gslAka } from "./gsl-aka/index.ts";
import { leaseAka } from "./lease-aka/index.ts";
import { lease2Aka } from "./lease2-aka/index.ts";
import type { Protocol } from "./protocol.ts";
import { rbAka } from "./rb-aka/index.ts";
import { seAka } from "./se-aka/index.ts";
import { Request as EnrolRequest } from "./shared/enrolment/messages.ts";
import { treeAka } from "./tree-aka/index.ts";

export const protocols: readonly Protocol[] = [
  epsAka, // one line a protocol
  treeAka,
  crtAka,
  seAka,
  gslAka,
  rbAka,
  leaseAka,
  lease2Aka,
];

/** What a stock MME's AIR counts as in a group's policy. */
export const standardProtocol: Protocol = epsAka;

export const protocolNames: readonly string[] = protocols.map((protocol) => protocol.name);

export function protocolNamed(name: string): Protocol {
  const protocol = protocols.find((candidate) => candidate.name === name);
  if (!protocol) {
    throw new MusterError(
      "invalid-argument",
      `there is no protocol "${name}"; choose from ${protocolNames.join(", ")}`,
    );
  }
  return protocol;
}

export const protocolNumbered = (id: number): Protocol | undefined =>
  protocols.find(({ vocabulary }) => vocabulary.id === id);

/** Repairs that the lab has turned off, each as `protocol/repair`. */
export type Unrepaired = ReadonlySet<string>;

export function repairSwitch(protocol: Protocol, unrepaired: Unrepaired | undefined): (repair: string) => boolean {
  return (repair: string): boolean => {
    if (!(repair in protocol.repairs)) throw new RangeError(`${protocol.name} has no repair "${repair}"`);
    return !unrepaired?.size || !unrepaired.has(`${protocol.name}/${repair}`);
  };
}

const OPENERS = new Set([EnrolRequest, ...protocols.flatMap(({ serving }) => serving.opens)].map(({ key }) => key));

export const opensAttach = (pdu: Buffer): boolean => OPENERS.has(messageKey(withoutOldProtection(pdu)));
