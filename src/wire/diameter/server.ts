import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { type Address, formatAddress } from "../../core/address.ts";
import { MusterError, messageOf } from "../../core/errors.ts";
import { Connection } from "./connection.ts";
import { DiameterCounters, type Peer, type PeerOptions, type RequestHandler } from "./peer.ts";

export interface DiameterServerOptions extends PeerOptions {
  address: Address;
  onRequest: RequestHandler;
  /** Connections past this many are closed at once. Default 1,024. */
  maxConnections?: number;
}

export interface DiameterServer {
  /** The address that was bound, with the real port when 0 was asked for. */
  readonly address: Address;
  readonly counters: Readonly<DiameterCounters>;
  peers(): Peer[];
  /** Stops accepting, finishes the requests in flight and sends each peer a DPR; all within `drainMs`. */
  close(): Promise<void>;
}

export async function listenDiameter(options: DiameterServerOptions): Promise<DiameterServer> {
  const counters = new DiameterCounters();
  const connections = new Set<Connection>();
  const server = createServer({ noDelay: true }, (socket: Socket): void => {
    const connection: Connection = new Connection(socket, {
      ...options,
      initiator: false,
      remoteAddress: formatAddress({ host: socket.remoteAddress ?? "unknown", port: socket.remotePort ?? 0 }),
      counters,
      onOpen: (): void => {},
      onClose: (): void => void connections.delete(connection),
    });
    connections.add(connection);
  });
  server.maxConnections = options.maxConnections ?? 1024;
  server.on("drop", () => counters.refused++);

  try {
    await once(server.listen(options.address.port, options.address.host), "listening");
  } catch (cause) {
    const code = (cause as NodeJS.ErrnoException).code === "EADDRINUSE" ? "conflict" : "invalid-argument";
    throw new MusterError(code, `cannot listen on ${formatAddress(options.address)}: ${messageOf(cause)}`, { cause });
  }
  server.on("error", (error) => options.log?.error({ cause: error.message }, "cannot accept a Diameter connection"));

  const { address: host, port } = server.address() as AddressInfo;
  return {
    address: { host, port },
    counters,
    peers: (): Peer[] => [...connections].filter((connection) => connection.open),
    async close(): Promise<void> {
      const stopped = new Promise((resolve) => server.close(resolve));
      await Promise.all([stopped, ...[...connections].map((connection) => connection.close())]);
    },
  };
}
