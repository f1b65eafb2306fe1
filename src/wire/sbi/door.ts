import { createSecureServer, createServer, type ServerHttp2Session } from "node:http2";
import { createServer as createTcpServer, type Server, type Socket } from "node:net";
import { messageOf } from "../../core/errors.ts";
import { loadTls, type TlsFiles } from "../diameter/tls.ts";
import { Problem } from "./problem.ts";

/** On one connection. An AMF uses just one, also in a storm. */
export const MAX_STREAMS = 4096;
/** For a TLS handshake, a first request, and a body. */
export const READ_MS = 10_000;
const MAX_HEADER_BYTES = 16_384;
const KEEP_ALIVE_MS = 30_000;
const LINGER_MS = 1000;
const PREFACE = "PRI * HTTP/2.0";
const TLS_HANDSHAKE = 0x16;

const NOT_HTTP2 = new Problem(505, "HTTP_VERSION_NOT_SUPPORTED", "this port speaks only HTTP/2, without an upgrade");
const HTTP1_ANSWER = `HTTP/1.1 505 HTTP Version Not Supported\r\nConnection: close\r\nContent-Type: application/problem+json\r\n\r\n${JSON.stringify(NOT_HTTP2.details)}\n`;

export type TurnedAway = "tooMany" | "tls" | "notHttp2" | "silent";

interface DoorOptions {
  tls?: TlsFiles | undefined;
  maxConnections: number;
  onSession(session: ServerHttp2Session): void;
  onTurnedAway(why: TurnedAway, ip: string | undefined, cause: string): void;
}

/** Takes connections as far as an HTTP/2 session, and says why of those that do not get there. */
export class Door {
  readonly server: Server;
  readonly #options: DoorOptions;
  readonly #http2: ReturnType<typeof createServer> | ReturnType<typeof createSecureServer>;
  readonly #sockets = new Set<Socket>();

  constructor(options: DoorOptions) {
    const { tls, maxConnections, onSession, onTurnedAway } = options;
    this.#options = options;
    const settings = { maxConcurrentStreams: MAX_STREAMS, maxHeaderListSize: MAX_HEADER_BYTES };
    const limits = { settings, maxSessionMemory: 64 };
    const mutual = { requestCert: true, rejectUnauthorized: true, handshakeTimeout: READ_MS };
    this.#http2 = tls ? createSecureServer({ ...limits, ...loadTls(tls), ...mutual }) : createServer(limits);
    this.server = tls ? this.#http2 : createTcpServer((socket): void => this.#peek(socket));
    this.server.maxConnections = maxConnections;
    this.server.on("drop", (from) =>
      onTurnedAway("tooMany", from?.remoteAddress, `${maxConnections} are open already`),
    );
    this.server.on("connection", (socket): void => {
      // A peer that has lost power would otherwise hold its place for ever.
      this.#sockets.add(socket.setKeepAlive(true, KEEP_ALIVE_MS).setNoDelay());
      socket.on("close", () => this.#sockets.delete(socket));
    });
    // After our end of a connection Node waits for the peer's without limit, and Open5GS does not read an idle one.
    this.server.on(tls ? "secureConnection" : "connection", (socket: Socket): void => {
      socket.once("finish", () => setTimeout(() => socket.destroy(), LINGER_MS).unref());
    });
    (this.#http2 as NodeJS.EventEmitter)
      .on("session", onSession)
      .on("unknownProtocol", (socket: Socket): void => this.#refuseHttp1(socket))
      .on("tlsClientError", (error, socket): void => {
        onTurnedAway("tls", socket.remoteAddress, `${socket.authorizationError ?? messageOf(error)}`);
        socket.destroy();
      });
  }

  renew(tls: TlsFiles): void {
    if ("setSecureContext" in this.#http2) this.#http2.setSecureContext(loadTls(tls));
  }

  destroyConnections(): void {
    for (const socket of this.#sockets) socket.destroy();
  }

  /** Node would answer another protocol with HTTP/2 frames, which tell its user nothing. */
  #peek(socket: Socket): void {
    const turnAway = (why: TurnedAway, cause: string): void => {
      this.#options.onTurnedAway(why, socket.remoteAddress, cause);
      socket.destroy();
    };
    const patience = setTimeout(() => turnAway("silent", "it sent nothing"), READ_MS);
    socket.on("error", (): void => {}).on("close", (): void => clearTimeout(patience));
    socket.once("readable", (): void => {
      clearTimeout(patience);
      const first: Buffer | null = socket.read();
      if (!first) socket.destroy();
      else if (first[0] === TLS_HANDSHAKE) turnAway("tls", "it began TLS, which is off here");
      else if (!PREFACE.startsWith(first.toString("latin1", 0, PREFACE.length))) this.#refuseHttp1(socket);
      else {
        socket.unshift(first);
        this.#http2.emit("connection", socket);
      }
    });
  }

  #refuseHttp1(socket: Socket): void {
    this.#options.onTurnedAway("notHttp2", socket.remoteAddress, "it does not speak HTTP/2");
    socket
      .on("error", (): void => {})
      .resume()
      .end(HTTP1_ANSWER);
    setTimeout(() => socket.destroy(), LINGER_MS).unref();
  }
}
