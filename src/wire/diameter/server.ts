import { createServer, isIP, type Server, type Socket } from "node:net";
import { createServer as createTlsServer, Server as TlsServer } from "node:tls";
import { type Address, formatAddress } from "../../core/address.ts";
import { hasCode, messageOf } from "../../core/errors.ts";
import { cannotListen, listenOn } from "../listen.ts";
import { Connection } from "./connection.ts";
import { hostsOf } from "./endpoint.ts";
import { DiameterCounters, type Load, type Peer, type PeerOptions, type RequestHandler } from "./peer.ts";
import { listenSctp } from "./sctp.ts";
import { loadTls, type TlsFiles } from "./tls.ts";

export const DEFAULT_MAX_CONNECTIONS = 1024;
export const DEFAULT_MAX_IN_FLIGHT = 8192;
const TLS_HANDSHAKE_MS = 10_000;

/** `auto` is TCP, and SCTP as well where it can be had. */
export const TRANSPORTS = ["auto", "tcp", "sctp", "both"] as const;

export interface DiameterServerOptions extends PeerOptions {
  /** Several hosts, joined by `+`, are one multi-homed SCTP endpoint, and a TCP listener each. */
  address: Address;
  /** Default `tcp`. */
  transport?: (typeof TRANSPORTS)[number] | undefined;
  onRequest: RequestHandler;
  tls?: TlsFiles | undefined;
  /** Connections past this many are closed at once. */
  maxConnections?: number | undefined;
  /** Requests past this many, from all peers together, are answered with DIAMETER_TOO_BUSY. */
  maxInFlight?: number | undefined;
}

export interface DiameterServer {
  /** The address that was bound, with the real port when 0 was asked for. */
  readonly address: Address;
  readonly transports: readonly ("tcp" | "sctp")[];
  /** Why `auto` gave TCP alone. */
  readonly withoutSctp: string | undefined;
  readonly counters: Readonly<DiameterCounters>;
  readonly load: Readonly<Load>;
  peers(): Peer[];
  /** Reads these files for the connections to come. */
  renewTls(files: TlsFiles): void;
  /** Stops accepting, finishes the requests in flight and sends each peer a DPR; all within `drainMs`. */
  close(): Promise<void>;
}

const addressOf = (socket: Socket): string =>
  formatAddress({ host: socket.remoteAddress ?? "unknown", port: socket.remotePort ?? 0 });

export async function listenDiameter(options: DiameterServerOptions): Promise<DiameterServer> {
  const { tls, log, maxConnections = DEFAULT_MAX_CONNECTIONS, maxInFlight = DEFAULT_MAX_IN_FLIGHT } = options;
  const counters = new DiameterCounters();
  const load = { inFlight: 0, maxInFlight };
  const connections = new Set<Connection>();
  const sockets = new Set<Socket>();
  const servers: Server[] = [];
  const hosts = hostsOf(options.address);
  const ips = hosts.filter(isIP);

  function accept(socket: Socket, sctp: boolean): void {
    const connection: Connection = new Connection(socket, {
      ...options,
      initiator: false,
      sctp,
      localAddresses: sctp && ips.length > 1 ? ips : undefined,
      remoteAddress: addressOf(socket),
      counters,
      load,
      onOpen: (): void => {},
      onClose: (): void => void connections.delete(connection),
    });
    connections.add(connection);
  }

  const secure = tls && { ...loadTls(tls), requestCert: true, handshakeTimeout: TLS_HANDSHAKE_MS };

  function refuseTls(error: Error & { reason?: string }, socket: Socket & { authorizationError?: string }): void {
    counters.refused++;
    const cause = socket.authorizationError ?? error.reason ?? error.message;
    log?.warn({ peer: addressOf(socket), cause }, "TLS handshake failed");
    socket.destroy();
  }

  async function listen(address: Address, sctp: boolean): Promise<Address> {
    const [noDelay, onStream] = [!sctp, (socket: Socket): void => accept(socket, sctp)];
    const server: Server = secure
      ? createTlsServer({ ...secure, noDelay }, onStream)
      : createServer({ noDelay }, onStream);
    server.maxConnections = maxConnections;
    server.on("drop", () => counters.refused++);
    server.on("connection", (socket) => {
      sockets.add(socket.once("close", () => sockets.delete(socket)));
      // The limit is for all listeners together.
      if (sockets.size <= maxConnections) return;
      counters.refused++;
      sockets.delete(socket.destroy());
    });
    server.on("tlsClientError", refuseTls);
    const bound = await (sctp ? listenSctp(server, address, secure !== undefined) : listenOn(server, address));
    server.on("error", (error) => log?.error({ cause: error.message }, "cannot accept a Diameter connection"));
    servers.push(server);
    return bound;
  }

  async function close(): Promise<void> {
    const stopped = servers.map((server) => new Promise((resolve) => server.close(resolve)));
    await Promise.all([...connections].map((connection) => connection.close()));
    // What is left never finished its TLS handshake.
    for (const socket of sockets) socket.destroy();
    await Promise.all(stopped);
  }

  const { transport = "tcp" } = options;
  const transports: ("tcp" | "sctp")[] = transport === "sctp" ? [] : ["tcp"];
  let address: Address | undefined;
  let withoutSctp: string | undefined;
  const at = (host: string): Address => ({ host, port: (address ?? options.address).port });
  try {
    if (hosts.includes("")) throw cannotListen(options.address, new Error("a host is missing beside the +"));
    for (const host of transport === "sctp" ? [] : hosts) {
      const bound = await listen(at(host), false);
      address ??= bound;
    }
    try {
      if (transport !== "tcp") {
        const bound = await listen(at(options.address.host), true);
        address ??= bound;
        transports.push("sctp");
      }
    } catch (error) {
      // Another server on this SCTP port would take the MMEs that were meant for this one.
      if (transport !== "auto" || hasCode(error, "conflict")) throw error;
      withoutSctp = messageOf(error);
    }
  } catch (error) {
    await close();
    throw error;
  }

  return {
    address: address as Address,
    transports,
    withoutSctp,
    counters,
    load,
    peers: (): Peer[] => [...connections].filter((connection) => connection.open),
    renewTls(files): void {
      const context = loadTls(files);
      for (const server of servers) if (server instanceof TlsServer) server.setSecureContext(context);
    },
    close,
  };
}
