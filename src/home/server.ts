import { setTimeout as sleep } from "node:timers/promises";
import { systemEnv } from "../core/env.ts";
import { messageOf } from "../core/errors.ts";
import type { Identity } from "../wire/diameter/answer.ts";
import type { Peer } from "../wire/diameter/peer.ts";
import { errorExtras } from "../wire/diameter/s6a.ts";
import { type DiameterServer, type DiameterServerOptions, listenDiameter } from "../wire/diameter/server.ts";
import { realmOf } from "../wire/identity.ts";
import { DEFAULT_PLMN } from "../wire/nas/location.ts";
import { gatekeeper, type PeerRule } from "./access.ts";
import type { Caller } from "./caller.ts";
import { HomeNode, type HomeNodeOptions, type HomeStats } from "./node.ts";

/** How soon a change made by another process reaches the peers. */
const FOLLOW_MS = 100;

export type ListenerOptions = Pick<DiameterServerOptions, "address" | "tls" | "maxConnections" | "maxInFlight"> & {
  /** The allow-list. */
  peers?: readonly PeerRule[] | undefined;
};

export interface HomeServerOptions extends Omit<HomeNodeOptions, "env" | "identity">, ListenerOptions {
  onAnswered?: ((ms: number) => void) | undefined;
  plmn?: string | undefined;
  originHost?: string | undefined;
  originRealm?: string | undefined;
}

export interface HomeServer extends DiameterServer {
  stats(): HomeStats;
}

export function homeIdentity(options: Pick<HomeServerOptions, "plmn" | "originHost" | "originRealm">): Identity {
  const originRealm = options.originRealm ?? realmOf(options.plmn ?? DEFAULT_PLMN);
  return { originHost: options.originHost ?? `hss.${originRealm}`, originRealm };
}

/** Listens for the peers that the allow-list lets in. */
export function listenS6a(
  { address, tls, maxConnections, maxInFlight, peers, log }: ListenerOptions & Pick<HomeNodeOptions, "log">,
  identity: Identity,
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

export async function listenHome(options: HomeServerOptions): Promise<HomeServer> {
  const identity = homeIdentity(options);
  const node = new HomeNode({ ...options, env: systemEnv, identity });
  await node.follow([]);
  const { onAnswered } = options;
  const server = await listenS6a(options, identity, (request, caller): Promise<Buffer> => {
    const answer = node.handle(request, caller);
    if (!onAnswered) return answer;
    const start = performance.now();
    return answer.finally(() => onAnswered(performance.now() - start));
  });

  const closing = new AbortController();
  async function follow(): Promise<void> {
    let trouble: string | undefined;
    while (await sleep(FOLLOW_MS, true, { signal: closing.signal }).catch(() => false)) {
      const cause = await node.follow(server.peers()).then(() => undefined, messageOf);
      if (cause && cause !== trouble) options.log?.warn({ cause }, "cannot read the database; trying again");
      trouble = cause;
    }
  }
  const following = follow();

  return {
    ...server,
    stats: (): HomeStats => node.stats(),
    async close(): Promise<void> {
      closing.abort();
      await Promise.all([server.close(), following]);
    },
  };
}
