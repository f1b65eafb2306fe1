import type { Socket } from "node:net";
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

/** Decides who may connect, by the same list as on Diameter. Without one that is every loopback peer, and nobody else. */
export function sbiGatekeeper(rules: readonly PeerRule[] | undefined): (socket: Socket) => SbiCaller {
  const entries = rules?.map((rule) => ({ rule, ranges: rule.addresses && rangesOf(rule.addresses) }));
  return (socket: Socket): SbiCaller => {
    const ip = (socket.remoteAddress ?? "").replace(/^::ffff:(?=\d+\.)/, "");
    const certified = certifiedNames(socket);
    if (!entries) {
      if (isLoopback(ip)) return { originHost: certified?.[0] ?? ip, ip, relay: true };
      throw new MusterError("not-allowed", `${ip} is not on loopback, and there is no list of peers`);
    }
    const listed = entries.filter(({ ranges }) => ranges?.check(ip, family(ip)));
    const anywhere = certified || isLoopback(ip) ? entries.filter(({ ranges }) => !ranges) : [];
    for (const { rule } of [...listed, ...anywhere]) {
      const name = certified ? certified.find((each) => names(rule.originHost, each)) : ip;
      if (name) return { ...callerUnder(rule, name), ip };
    }
    throw new MusterError("not-allowed", `${certified?.[0] ?? "the peer"} at ${ip} is not in the list of peers`);
  };
}
