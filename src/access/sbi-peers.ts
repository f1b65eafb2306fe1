import type { BlockList, Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { MusterError } from "../core/errors.ts";
import type { Caller } from "./caller.ts";
import { callerUnder, family, isLoopback, names, type PeerRule, rangesOf } from "./peer-list.ts";

/** A 5G peer states no name. `originHost` is the one in its certificate, or else its address. */
export interface SbiCaller extends Caller {
  ip: string;
}

/** Undefined without TLS. */
function certifiedNames(socket: Socket): string[] | undefined {
  const certificate = (socket as Partial<TLSSocket>).getPeerX509Certificate?.();
  if (!certificate) return undefined;
  const claimed = [...`${certificate.subjectAltName}\n${certificate.subject}`.matchAll(/(?:DNS:|CN=)([\w-][\w.-]*)/g)];
  return claimed.map(([, name = ""]) => name).filter((name) => certificate.checkHost(name, { wildcards: false }));
}

type Entry = { rule: PeerRule; ranges: BlockList | undefined };
const entriesOf = (rules: readonly PeerRule[] | undefined): Entry[] | undefined =>
  rules?.map((rule) => ({ rule, ranges: rule.addresses && rangesOf(rule.addresses) }));

function match(entries: Entry[], ip: string, certified: string[] | undefined): (Entry & { name: string }) | undefined {
  const listed = entries.filter(({ ranges }) => ranges?.check(ip, family(ip)));
  const anywhere = certified || isLoopback(ip) ? entries.filter(({ ranges }) => !ranges) : [];
  for (const entry of [...listed, ...anywhere]) {
    const name = certified ? certified.find((each) => names(entry.rule.originHost, each)) : ip;
    if (name) return { ...entry, name };
  }
  return undefined;
}

/**
 * Decides at which addresses a peer, known by the name and address that it came with, may be called back: those of its
 * line in the list. A line without addresses allows the one that it came from, and all of loopback to a peer there.
 */
export function callbackRule(
  rules: readonly PeerRule[] | undefined,
): (from: { peer: string; ip: string }, address: string) => boolean {
  const entries = entriesOf(rules);
  return ({ peer, ip }, address): boolean => {
    if (!entries) return isLoopback(address);
    const entry = match(entries, ip, peer === ip ? undefined : [peer]);
    if (entry?.ranges) return entry.ranges.check(address, family(address));
    return !!entry && (address === ip || (isLoopback(ip) && isLoopback(address)));
  };
}

/** Decides who may connect, by the same list as on Diameter. Without one that is every loopback peer, and nobody else. */
export function sbiGatekeeper(rules: readonly PeerRule[] | undefined): (socket: Socket) => SbiCaller {
  const entries = entriesOf(rules);
  return (socket: Socket): SbiCaller => {
    const ip = (socket.remoteAddress ?? "").replace(/^::ffff:(?=\d+\.)/, "");
    const certified = certifiedNames(socket);
    if (!entries) {
      if (isLoopback(ip)) return { originHost: certified?.[0] ?? ip, ip, relay: true };
      throw new MusterError("not-allowed", `${ip} is not on loopback, and there is no list of peers`);
    }
    const found = match(entries, ip, certified);
    if (found) return { ...callerUnder(found.rule, found.name), ip };
    throw new MusterError("not-allowed", `${certified?.[0] ?? "the peer"} at ${ip} is not in the list of peers`);
  };
}
