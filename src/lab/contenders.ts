import { MusterError } from "../core/errors.ts";
import type { Protocol } from "../protocols/protocol.ts";
import { protocols, standardProtocol } from "../protocols/registry.ts";

export const DEFAULT_PREFETCH = 4;

/** What `muster run` compares: each protocol, and the standard once more behind an edge. */
export interface Contender {
  name: string;
  summary: string;
  protocol: Protocol;
  edge: boolean;
}

export const contenders: readonly Contender[] = protocols.flatMap((protocol): Contender[] => {
  const { name, summary } = protocol;
  const direct = { name, summary, protocol, edge: false };
  if (protocol !== standardProtocol) return [direct];
  const viaEdge = "The standard, with an edge that prefetches vectors for the group: for stock devices";
  return [direct, { name: `${name}-edge`, summary: viaEdge, protocol, edge: true }];
});

export function contenderNamed(name: string): Contender {
  const contender = contenders.find((candidate) => candidate.name === name);
  if (contender) return contender;
  const names = contenders.map((each) => each.name).join(", ");
  throw new MusterError("invalid-argument", `there is no protocol "${name}"; choose from ${names}`);
}
