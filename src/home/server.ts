import { setTimeout as sleep } from "node:timers/promises";
import type { Address } from "../core/address.ts";
import { systemEnv } from "../core/env.ts";
import { messageOf } from "../core/errors.ts";
import type { Identity } from "../wire/diameter/answer.ts";
import type { Peer } from "../wire/diameter/peer.ts";
import { type DiameterServer, listenDiameter } from "../wire/diameter/server.ts";
import { realmOf } from "../wire/identity.ts";
import { DEFAULT_PLMN } from "../wire/nas/location.ts";
import { HomeNode, type HomeNodeOptions, type HomeStats } from "./node.ts";

/** How soon a change made by another process reaches the peers. */
const FOLLOW_MS = 100;

export interface HomeServerOptions extends Omit<HomeNodeOptions, "env" | "identity"> {
  address: Address;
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

export async function listenHome(options: HomeServerOptions): Promise<HomeServer> {
  const identity = homeIdentity(options);
  const node = new HomeNode({ ...options, env: systemEnv, identity });
  await node.follow([]);
  const server = await listenDiameter({
    address: options.address,
    identity,
    log: options.log,
    onRequest: (request: Buffer, peer: Peer): Promise<Buffer> => node.handle(request, peer),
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
