import { createServer, type Server, type Socket } from "node:net";
import { createServer as createTlsServer } from "node:tls";
import { type Address, formatAddress } from "../../core/address.ts";
import { listenOn } from "../listen.ts";
import { Connection } from "./connection.ts";
import { DiameterCounters, type Load, type Peer, type PeerOptions, type RequestHandler } from "./peer.ts";
import { loadTls, type TlsFiles } from "./tls.ts";

export const DEFAULT_MAX_CONNECTIONS = 1024;
export const DEFAULT_MAX_IN_FLIGHT = 8192;
const TLS_HANDSHAKE_MS = 10_000;

export interface DiameterServerOptions extends PeerOptions {
  address: Address;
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
  readonly counters: Readonly<DiameterCounters>;
  readonly load: Readonly<Load>;
  peers(): Peer[];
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

  function accept(socket: Socket): void {
    const connection: Connection = new Connection(socket, {
      ...options,
      initiator: false,
      remoteAddress: addressOf(socket),
      counters,
      load,
      onOpen: (): void => {},
      onClose: (): void => void connections.delete(connection),
    });
    connections.add(connection);
  }

  const secure = tls && { ...loadTls(tls), requestCert: true, handshakeTimeout: TLS_HANDSHAKE_MS, noDelay: true };
  const server: Server = secure ? createTlsServer(secure, accept) : createServer({ noDelay: true }, accept);
  server.maxConnections = maxConnections;
  server.on("connection", (socket) => sockets.add(socket.once("close", () => sockets.delete(socket))));
  server.on("drop", () => counters.refused++);
  server.on(
    "tlsClientError",
    (error: Error & { reason?: string }, socket: Socket & { authorizationError?: string }) => {
      counters.refused++;
      const cause = socket.authorizationError ?? error.reason ?? error.message;
      log?.warn({ peer: addressOf(socket), cause }, "TLS handshake failed");
      socket.destroy();
    },
  );
  const address = await listenOn(server, options.address);
  server.on("error", (error) => log?.error({ cause: error.message }, "cannot accept a Diameter connection"));

  return {
    address,
    counters,
    load,
    peers: (): Peer[] => [...connections].filter((connection) => connection.open),
    async close(): Promise<void> {
      const stopped = new Promise((resolve) => server.close(resolve));
      await Promise.all([...connections].map((connection) => connection.close()));
      // What is left never finished its TLS handshake.
      for (const socket of sockets) socket.destroy();
      await stopped;
    },
  };
}
