import type { Caller } from "../access/caller.ts";
import type { PeerRule } from "../access/peer-list.ts";
import { gatekeeper } from "../access/peer-list.ts";
import { messageOf } from "../core/errors.ts";
import type { Logger } from "../core/log.ts";
import type { Origin } from "../wire/diameter/answer.ts";
import { reportsSuccess } from "../wire/diameter/codec.ts";
import type { Applicant, Peer } from "../wire/diameter/peer.ts";
import { errorExtras } from "../wire/diameter/s6a.ts";
import type { DiameterServer, DiameterServerOptions } from "../wire/diameter/server.ts";
import { listenDiameter } from "../wire/diameter/server.ts";
import { softenPassingFault } from "./passing-faults.ts";

export type ListenerOptions = Pick<
  DiameterServerOptions,
  "address" | "transport" | "tls" | "maxConnections" | "maxInFlight"
> & {
  /** The allow-list. */
  peers?: readonly PeerRule[] | undefined;
};

export interface S6aServer extends DiameterServer {
  /** Takes a new allow-list and certificates. Peers that the list no longer lets in are disconnected. */
  reload(settings: Pick<ListenerOptions, "peers" | "tls">): void;
}

interface NodeOptions extends ListenerOptions, Pick<DiameterServerOptions, "originStateId"> {
  log?: Logger | undefined;
  /** Home tells Muster's own nodes a passing fault as it is. An edge never does. */
  isHome?: boolean | undefined;
}

/** Listens for the peers that the allow-list lets in. */
export async function listenS6a(
  { address, transport, tls, maxConnections, maxInFlight, peers, log, originStateId, isHome = false }: NodeOptions,
  identity: Origin,
  answer: (request: Buffer, caller: Caller) => Promise<Buffer>,
): Promise<S6aServer & { callerOf(peer: Peer): Caller }> {
  let admit = gatekeeper(peers);
  const applicants = new WeakMap<Peer, Applicant>();
  const callers = new WeakMap<Peer, Caller>();
  const callerOf = (peer: Peer): Caller => callers.get(peer) as Caller;
  const server = await listenDiameter({
    ...{ address, transport, tls, maxConnections, maxInFlight, identity, log, errorExtras, originStateId },
    reviseAnswer(answer, request, peer): Buffer {
      if (reportsSuccess(answer) || (isHome && peer.isMuster)) return answer;
      return softenPassingFault(answer, request, { identity, isHome, caller: callers.get(peer) });
    },
    admit(applicant, peer): void {
      callers.set(peer, admit(applicant));
      applicants.set(peer, applicant);
      // An edge takes the realm of its MMEs, and readdresses their requests.
      if (peer.isMuster) return;
      // An MME that routes by its own realm sends such a node nothing, so there is no request to complain about.
      if (applicant.originRealm.toLowerCase() === identity.originRealm.toLowerCase()) return;
      const fields = {
        originHost: applicant.originHost,
        peerRealm: applicant.originRealm,
        originRealm: identity.originRealm,
      };
      log?.info(fields, "realm mismatch: unless this peer serves roamers, give its realm as --origin-realm");
    },
    onRequest: (request, peer): Promise<Buffer> => answer(request, callerOf(peer)),
  });

  function reload(settings: Pick<ListenerOptions, "peers" | "tls">): void {
    const next = gatekeeper(settings.peers);
    if (settings.tls) server.renewTls(settings.tls);
    admit = next;
    for (const peer of server.peers()) {
      try {
        callers.set(peer, admit(applicants.get(peer) as Applicant));
      } catch (error) {
        log?.warn({ peer: peer.remoteAddress, cause: messageOf(error) }, "dropping a peer that is no longer let in");
        void peer.close?.();
      }
    }
  }
  return { ...server, callerOf, reload };
}
