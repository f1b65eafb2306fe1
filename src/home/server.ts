import type { Address } from "../core/address.ts";
import { systemEnv } from "../core/env.ts";
import type { Identity } from "../wire/diameter/answer.ts";
import { type DiameterServer, listenDiameter } from "../wire/diameter/server.ts";
import { realmOf } from "../wire/identity.ts";
import { DEFAULT_PLMN } from "../wire/nas/location.ts";
import { HomeNode, type HomeNodeOptions } from "./node.ts";

export interface HomeServerOptions extends Omit<HomeNodeOptions, "env" | "identity"> {
  address: Address;
  plmn?: string | undefined;
  originHost?: string | undefined;
  originRealm?: string | undefined;
}

export function homeIdentity(options: Pick<HomeServerOptions, "plmn" | "originHost" | "originRealm">): Identity {
  const originRealm = options.originRealm ?? realmOf(options.plmn ?? DEFAULT_PLMN);
  return { originHost: options.originHost ?? `hss.${originRealm}`, originRealm };
}

export function listenHome(options: HomeServerOptions): Promise<DiameterServer> {
  const identity = homeIdentity(options);
  const node = new HomeNode({ ...options, env: systemEnv, identity });
  return listenDiameter({
    address: options.address,
    identity,
    log: options.log,
    onRequest: (request: Buffer): Promise<Buffer> => node.handle(request),
  });
}
