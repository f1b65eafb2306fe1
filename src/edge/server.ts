import { setTimeout as delay } from "node:timers/promises";
import type { Address } from "../core/address.ts";
import { systemEnv } from "../core/env.ts";
import { messageOf } from "../core/errors.ts";
import { toPromise } from "../core/task.ts";
import type { ListenerOptions, S6aServer } from "../s6a/listener.ts";
import { listenS6a } from "../s6a/listener.ts";
import { Callbacks } from "../sbi/callbacks.ts";
import { listenSbi, type SbiListener } from "../sbi/listener.ts";
import { checkNrfOptions, type NrfOptions } from "../sbi/nrf.ts";
import { openStateFile } from "../visited/state-file.ts";
import type { Origin } from "../wire/diameter/answer.ts";
import { checkLink, connectDiameter } from "../wire/diameter/client.ts";
import type { Endpoint } from "../wire/diameter/endpoint.ts";
import type { Peer } from "../wire/diameter/peer.ts";
import type { TlsFiles } from "../wire/diameter/tls.ts";
import { realmOf } from "../wire/identity.ts";
import type { HomeLink } from "../wire/link.ts";
import { DEFAULT_PLMN } from "../wire/nas/location.ts";
import { EdgeNode, type EdgeNodeOptions } from "./node.ts";

const CONNECT_MS = 1000;
const DRAIN_MS = 3000;

export interface EdgeOptions extends ListenerOptions, NrfOptions, Pick<EdgeNodeOptions, "enterprise" | "log"> {
  /** One home, or several on one database to fail over between. */
  home: Endpoint | readonly Endpoint[];
  homeTls?: TlsFiles | undefined;
  /** Where to serve 5G. It has the same peers and certificates as Diameter. */
  sbi?: Address | undefined;
  /** False leaves out the 5G policy service. */
  policy?: boolean | undefined;
  plmn?: string | undefined;
  originHost?: string | undefined;
  originRealm?: string | undefined;
  /** Groups to stock from the start: a name for the network `plmn`, or `name@mccmnc` for another. */
  warm?: readonly string[] | undefined;
  state?: string | undefined;
  keyFile?: string | undefined;
  /** For the lab, which gives the link to home a distance. */
  shape?: ((link: HomeLink) => HomeLink) | undefined;
}

export interface EdgeServer extends S6aServer {
  reload(settings: Pick<EdgeOptions, "peers" | "tls" | "homeTls">): void;
  readonly node: EdgeNode;
  readonly sbi: SbiListener | undefined;
  homeConnected(): boolean;
}

export function edgeIdentity(options: Pick<EdgeOptions, "plmn" | "originHost" | "originRealm">): Origin {
  const originRealm = options.originRealm ?? realmOf(options.plmn ?? DEFAULT_PLMN);
  return { originHost: options.originHost ?? `edge.${originRealm}`, originRealm };
}

/** Starts an edge. It starts while home is out of reach too, and keeps trying to connect. */
export async function startEdge(options: EdgeOptions): Promise<EdgeServer> {
  const { homeTls: tls, state, keyFile, enterprise, log } = options;
  checkLink(options.home, tls);
  checkNrfOptions(options);
  const identity = edgeIdentity(options);
  const callbacks = options.sbi && new Callbacks(options);
  const warm = options.warm?.map((text) => {
    const [, name = text, plmn = options.plmn ?? DEFAULT_PLMN] = /^(.+)@(\d{5,6})$/.exec(text) ?? [];
    return { name, plmn };
  });
  const stateFile = state === undefined ? undefined : openStateFile({ path: state, keyFile, journal: true });
  const client = connectDiameter({ address: options.home, identity, log, tls, relay: true });
  let server: S6aServer | undefined;
  let sbi: SbiListener | undefined;
  let node: EdgeNode | undefined;

  async function release(): Promise<void> {
    node?.stop();
    callbacks?.close();
    await client.close();
    try {
      node?.table.flush();
    } finally {
      stateFile?.close();
    }
  }

  try {
    await client
      .ready(CONNECT_MS)
      .catch((error) => log?.warn({ cause: messageOf(error) }, "home is out of reach for now"));
    const home = options.shape?.(client) ?? client;
    const peers = (): Peer[] => server?.peers() ?? [];
    const fiveG = callbacks && { callbacks, plmn: options.plmn ?? DEFAULT_PLMN, policy: options.policy };
    const edge = new EdgeNode({ env: systemEnv, home, identity, stateFile, enterprise, log, peers, warm, fiveG });
    node = edge;
    server = await listenS6a(options, identity, (request, caller) => toPromise(edge.handle(request, caller)));
    if (options.sbi && edge.sbi) sbi = await listenSbi({ ...options, address: options.sbi }, edge.sbi.routes);
    if (sbi && !stateFile) log?.warn({}, "without --state, a restart forgets which AMF to tell of a removal");
    return {
      ...server,
      sbi,
      node: edge,
      reload(settings): void {
        server?.reload(settings);
        sbi?.reload(settings);
        callbacks?.reload(settings);
        if (settings.homeTls) client.renewTls(settings.homeTls);
      },
      homeConnected: (): boolean => client.connected,
      async close(): Promise<void> {
        await Promise.all([server?.close(), sbi?.close()]);
        await Promise.race([edge.report(), delay(DRAIN_MS, undefined, { ref: false })]);
        await release();
      },
    };
  } catch (error) {
    await server?.close();
    await release();
    throw error;
  }
}
