import type { Caller } from "../access/caller.ts";
import type { PeerRule } from "../access/peer-list.ts";
import { gatekeeper } from "../access/peer-list.ts";
import type { Logger } from "../core/log.ts";
import type { Origin } from "../wire/diameter/answer.ts";
import type { Peer } from "../wire/diameter/peer.ts";
import { errorExtras } from "../wire/diameter/s6a.ts";
import type { DiameterServer, DiameterServerOptions } from "../wire/diameter/server.ts";
import { listenDiameter } from "../wire/diameter/server.ts";

export type ListenerOptions = Pick<DiameterServerOptions, "address" | "tls" | "maxConnections" | "maxInFlight"> & {
  /** The allow-list. */
  peers?: readonly PeerRule[] | undefined;
};

/** Listens for the peers that the allow-list lets in. */
export function listenS6a(
  { address, tls, maxConnections, maxInFlight, peers, log }: ListenerOptions & { log?: Logger | undefined },
  identity: Origin,
  answer: (request: Buffer, caller: Caller) => Promise<Buffer>,
): Promise<DiameterServer> {
  const admit = gatekeeper(peers);
  const callers = new WeakMap<Peer, Caller>();
  return listenDiameter({
    ...{ address, tls, maxConnections, maxInFlight, identity, log, errorExtras },
    admit(applicant, peer): void {
      callers.set(peer, admit(applicant));
      // An MME that routes by its own realm sends such a node nothing, so there is no request to complain about.
      if (applicant.originRealm.toLowerCase() === identity.originRealm.toLowerCase()) return;
      const fields = {
        originHost: applicant.originHost,
        peerRealm: applicant.originRealm,
        originRealm: identity.originRealm,
      };
      log?.info(fields, "realm mismatch: unless this peer serves roamers, give its realm as --origin-realm");
    },
    onRequest: (request, peer): Promise<Buffer> => answer(request, callers.get(peer) as Caller),
  });
}
