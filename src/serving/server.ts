import { setTimeout as delay } from "node:timers/promises";
import { formatAddress, parseAddress } from "../core/address.ts";
import { systemEnv } from "../core/env.ts";
import { messageOf } from "../core/errors.ts";
import type { Logger } from "../core/log.ts";
import { opensAttach } from "../protocols/registry.ts";
import { openStateFile } from "../visited/state-file.ts";
import type { Origin } from "../wire/diameter/answer.ts";
import { checkLink, connectDiameter } from "../wire/diameter/client.ts";
import { parseEndpoints } from "../wire/diameter/endpoint.ts";
import { DEFAULT_MAX_IN_FLIGHT } from "../wire/diameter/server.ts";
import type { TlsFiles } from "../wire/diameter/tls.ts";
import { realmOf } from "../wire/identity.ts";
import type { RadioLink } from "../wire/link.ts";
import { DEFAULT_PLMN, locationOf } from "../wire/nas/location.ts";
import { listenUdp, type UdpLink } from "../wire/udp.ts";
import { ServingNode } from "./node.ts";
import type { ServingCounters, ServingEvents } from "./options.ts";

const CONNECT_MS = 1000;
const DRAIN_MS = 3000;

export interface ServingOptions extends ServingEvents {
  /** Home's Diameter address, as `HOST:PORT` or `sctp://HOST:PORT`; or several, to fail over between. */
  home: string | readonly string[];
  /** Mutual TLS on the link to home. */
  tls?: TlsFiles | undefined;
  /** `HOST:PORT` for NAS in GSMTAP over UDP, or a link of your own. */
  listen: string | RadioLink;
  /** This network's MCC and MNC. Default 00101. */
  plmn?: string | undefined;
  /** Tracking area code. Default 1. */
  tac?: number | undefined;
  originHost?: string | undefined;
  originRealm?: string | undefined;
  /** A file that keeps grants and temporary identities across a restart. Without it they stay in memory. */
  state?: string | undefined;
  /** The file that holds the master key of `state`. Default `<state>.key`, made on first use. */
  keyFile?: string | undefined;
  /** The enterprise number of Muster's vendor AVPs; it must match home's. Default 32473. */
  enterprise?: number | undefined;
  /** The wait before the first retransmission; it doubles up to T3460. Default 6,000. */
  retransmitMs?: number | undefined;
  /** Attaches in progress, past which the oldest gives way. Default 100,000. */
  maxHalfOpen?: number | undefined;
  /** Home requests a second that attaches may cause without then proving themselves. Default 1,000. */
  unprovenRate?: number | undefined;
  /** Groups, by name, whose grants it holds from the start and keeps current, whether or not a member has come. */
  warm?: readonly string[] | undefined;
  log?: Logger | undefined;
}

export interface Serving {
  /** Where it listens, as `HOST:PORT`; undefined on a link of your own. */
  readonly address: string | undefined;
  stats(): ServingCounters & { sessions: number; halfOpen: number; homeConnected: boolean; stateWritable: boolean };
  /** Reads these files for the next connection to home. */
  renewTls(files: TlsFiles): void;
  /** Lets attaches in progress end, sends home what is due, and stores the state. */
  close(): Promise<void>;
}

export function servingIdentity(options: Pick<ServingOptions, "plmn" | "originHost" | "originRealm">): Origin {
  const originRealm = options.originRealm ?? realmOf(options.plmn ?? DEFAULT_PLMN);
  return { originHost: options.originHost ?? `mme.${originRealm}`, originRealm };
}

/** Starts a serving node. It starts while home is out of reach too, and keeps trying to connect. */
export async function startServing(options: ServingOptions): Promise<Serving> {
  const { listen, log, state, keyFile, tls } = options;
  // Bad files fail here, while there is nothing to close.
  const homeAddress = parseEndpoints(options.home);
  checkLink(homeAddress, tls);
  const location = locationOf(options.plmn, options.tac);
  const identity = servingIdentity(options);
  const stateFile = state === undefined ? undefined : openStateFile({ path: state, keyFile });
  let udp: UdpLink<string> | undefined;
  try {
    if (typeof listen === "string") udp = await listenUdp(parseAddress(listen), { opens: opensAttach });
  } catch (error) {
    stateFile?.close();
    throw error;
  }
  const home = connectDiameter({ address: homeAddress, identity, log, tls });
  await home.ready(CONNECT_MS).catch((error) => log?.warn({ cause: messageOf(error) }, "home is out of reach for now"));
  const { onAttach, onMessage, onDetach, onRefuse, enterprise, retransmitMs, maxHalfOpen, unprovenRate } = options;
  const node = new ServingNode({
    ...{ onAttach, onMessage, onDetach, onRefuse, enterprise, retransmitMs, maxHalfOpen, unprovenRate, log },
    ...{ env: systemEnv, radio: udp ?? (listen as RadioLink), home, identity, location, stateFile, warm: options.warm },
    // Half of what a home takes from all its peers, unless its operator has said otherwise.
    maxHomeRequests: DEFAULT_MAX_IN_FLIGHT / 2,
  });

  async function close(): Promise<void> {
    node.drain();
    const deadline = Date.now() + DRAIN_MS;
    while (node.halfOpen > 0 && Date.now() < deadline) await delay(10);
    const reported = node.maintain().then((): Promise<void> => node.signOff());
    await Promise.race([reported, delay(DRAIN_MS, undefined, { ref: false })]);
    node.stop();
    await Promise.all([udp?.close(), home.close()]);
    try {
      node.table.flush();
    } finally {
      stateFile?.close();
    }
  }

  let closing: Promise<void> | undefined;
  return {
    address: udp && formatAddress(udp.address),
    stats: () => ({
      ...node.counters,
      malformed: node.counters.malformed + (udp?.malformed ?? 0),
      sessions: node.sessions.size,
      halfOpen: node.halfOpen,
      homeConnected: home.connected,
      stateWritable: !node.table.trouble,
    }),
    renewTls: (files): void => home.renewTls(files),
    close: (): Promise<void> => (closing ??= close()),
  };
}
