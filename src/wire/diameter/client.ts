import { connect, isIP, type Socket } from "node:net";
import { checkServerIdentity, connect as connectTls, type SecureContextOptions } from "node:tls";
import { type Address, formatAddress } from "../../core/address.ts";
import { MusterError, messageOf } from "../../core/errors.ts";
import { Connection } from "./connection.ts";
import { ResultCode } from "./dictionary.ts";
import { DiameterError } from "./error.ts";
import { DiameterCounters, MAX_PENDING_REQUESTS, type PeerOptions, type RequestHandler } from "./peer.ts";
import type { Done } from "./pending.ts";
import { DEFAULT_MAX_IN_FLIGHT } from "./server.ts";
import { loadTls, type TlsFiles } from "./tls.ts";

const FIRST_RETRY_MS = 100;
const LONGEST_RETRY_MS = 2000;
/** RFC 6733's Tc: the wait after a peer has said that it is busy, or does not want this connection. */
const TC_MS = 30_000;

export interface DiameterClientOptions extends PeerOptions {
  address: Address;
  tls?: TlsFiles | undefined;
  /** Called after every capabilities exchange, the first and each reconnection. */
  onOpen?: () => void;
}

/** A connection to home that comes back by itself until it is closed. */
export class DiameterClient {
  readonly counters = new DiameterCounters();
  readonly #options: DiameterClientOptions;
  readonly #address: string;
  readonly #tls: SecureContextOptions | undefined;
  readonly #waiters = new Set<(error?: MusterError) => void>();
  #connection: Connection;
  #listener: { answer: RequestHandler; onOpen(): void } | undefined;
  #mayBeMuster: boolean | undefined;
  #realm: string | undefined;
  /** Requests that wait for the first attempt to connect; undefined once that has ended. */
  #early: [Buffer, Done][] | undefined = [];
  #cause = "still connecting";
  #retryMs = FIRST_RETRY_MS;
  #retry: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(options: DiameterClientOptions) {
    this.#options = options;
    this.#address = formatAddress(options.address);
    this.#tls = options.tls && loadTls(options.tls);
    this.#connection = this.#connect();
  }

  /** The peer's Origin-Realm, as of the latest capabilities exchange. */
  get realm(): string | undefined {
    return this.#realm;
  }

  /** As of the latest capabilities exchange. */
  get mayBeMuster(): boolean | undefined {
    return this.#mayBeMuster;
  }

  /** Takes the place of the options `onRequest` and `onOpen`. */
  listen(answer: RequestHandler, onOpen: () => void): void {
    this.#listener = { answer, onOpen };
  }

  get connected(): boolean {
    return this.#connection.open;
  }

  /** As `Peer.request`. It fails at once while home is known to be down, and with `closed` after `close`. */
  request(message: Buffer, done: Done): void {
    if (this.connected) this.#connection.request(message, done);
    else if (!this.#early) process.nextTick(done, this.#unavailable());
    else if (this.#early.length < MAX_PENDING_REQUESTS) this.#early.push([message, done]);
    else process.nextTick(done, new MusterError("busy", `too many requests are waiting for ${this.#address}`));
  }

  /** Resolves once connected; rejects with `home-unreachable` when that takes longer than `timeoutMs`. */
  async ready(timeoutMs: number): Promise<void> {
    if (this.#closed) throw this.#unavailable();
    if (this.connected) return;
    await new Promise<void>((resolve, reject) => {
      const settle = (error?: MusterError): void => {
        clearTimeout(timer);
        this.#waiters.delete(settle);
        if (error) reject(error);
        else resolve();
      };
      const timer = setTimeout(() => settle(this.#unavailable()), timeoutMs);
      this.#waiters.add(settle);
    });
  }

  /** Waits for the requests in flight and sends a DPR; all within `drainMs`. */
  close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#retry);
    for (const settle of this.#waiters) settle(this.#unavailable());
    return this.#connection.close();
  }

  #dial(): Socket {
    const { host, port } = this.#options.address;
    if (!this.#tls) return connect({ host, port });
    const name = this.#options.tls?.serverName ?? host;
    const servername = isIP(name) ? undefined : name;
    return connectTls({
      ...this.#tls,
      host,
      port,
      servername,
      checkServerIdentity: (_, cert) => checkServerIdentity(name, cert),
    });
  }

  #connect(): Connection {
    const socket = this.#dial().setNoDelay();
    const connection = new Connection(socket, {
      ...this.#options,
      onRequest: (request, peer): Buffer | Promise<Buffer> => {
        const answer = this.#listener?.answer ?? this.#options.onRequest;
        if (answer) return answer(request, peer);
        throw new DiameterError(ResultCode.commandUnsupported, "this node takes no requests");
      },
      initiator: true,
      remoteAddress: this.#address,
      counters: this.counters,
      load: { inFlight: 0, maxInFlight: DEFAULT_MAX_IN_FLIGHT },
      onOpen: (): void => this.#opened(),
      onClose: (reason: string): void => this.#lost(reason),
    });
    socket.once(this.#tls ? "secureConnect" : "connect", () => connection.sendCapabilities());
    return connection;
  }

  #opened(): void {
    this.#realm = this.#connection.originRealm;
    this.#mayBeMuster = this.#connection.isMuster || this.#connection.relays;
    this.#retryMs = FIRST_RETRY_MS;
    this.#cause = "the connection is closing";
    this.#releaseEarly();
    for (const settle of this.#waiters) settle();
    try {
      (this.#listener ?? this.#options).onOpen?.();
    } catch (error) {
      this.counters.handlerErrors++;
      this.#options.log?.error({ peer: this.#address, cause: messageOf(error) }, "a Diameter open handler failed");
    }
  }

  #lost(cause: string): void {
    const isNews = cause !== this.#cause;
    this.#cause = cause;
    this.#releaseEarly();
    if (this.#closed) return;
    if (isNews) this.#options.log?.warn({ peer: this.#address, cause }, "home is unreachable; trying again");
    const waitMs = this.#connection.unwanted ? TC_MS : this.#retryMs;
    this.#retry = setTimeout(() => {
      this.#connection = this.#connect();
    }, waitMs);
    this.#retryMs = Math.min(2 * this.#retryMs, LONGEST_RETRY_MS);
  }

  #releaseEarly(): void {
    const early = this.#early ?? [];
    this.#early = undefined;
    for (const [message, done] of early) this.request(message, done);
  }

  #unavailable(): MusterError {
    return this.#closed
      ? new MusterError("closed", `the connection to home at ${this.#address} was closed`)
      : new MusterError("home-unreachable", `home at ${this.#address} is unreachable: ${this.#cause}`);
  }
}

/** Returns at once, and connects in the background. */
export function connectDiameter(options: DiameterClientOptions): DiameterClient {
  return new DiameterClient(options);
}
