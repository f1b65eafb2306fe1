import type { Socket } from "node:net";
import { MusterError, messageOf } from "../../core/errors.ts";
import { Connection } from "./connection.ts";
import { type ClientTls, openStream } from "./dial.ts";
import { ResultCode } from "./dictionary.ts";
import { type Endpoint, formatEndpoint } from "./endpoint.ts";
import { DiameterError } from "./error.ts";
import { DiameterCounters, MAX_PENDING_REQUESTS, type PeerOptions, type RequestHandler } from "./peer.ts";
import type { Done } from "./pending.ts";
import { dialSctp } from "./sctp.ts";
import { requireSctp } from "./sctp-socket.ts";
import { DEFAULT_MAX_IN_FLIGHT } from "./server.ts";
import { loadTls, type TlsFiles } from "./tls.ts";

const FIRST_RETRY_MS = 100;
const LONGEST_RETRY_MS = 2000;
/** RFC 6733's Tc: the wait after a peer has said that it is busy, or does not want this connection. */
const TC_MS = 30_000;
const HANDSHAKE_MS = 10_000;
/** A home that does not answer gets less time when there is another to try. */
const FAILOVER_HANDSHAKE_MS = 3000;
const FLAGS_AT = 4;
const RETRANSMITTED = 0x10;

export interface DiameterClientOptions extends PeerOptions {
  /** Several homes are dialled in turn, and the one that answers is kept until it fails. */
  address: Endpoint | readonly Endpoint[];
  tls?: TlsFiles | undefined;
  /** Called after every capabilities exchange, the first and each reconnection. */
  onOpen?: () => void;
}

/** Throws what no later attempt to connect would mend. */
export function checkLink(address: DiameterClientOptions["address"], tls?: TlsFiles): void {
  const homes = [address].flat();
  if (homes.length === 0) throw new MusterError("invalid-argument", "give at least one address of home");
  if (homes.some(({ transport }) => transport === "sctp")) requireSctp();
  if (tls) loadTls(tls);
}

/** A connection to home that comes back by itself until it is closed. */
export class DiameterClient {
  readonly counters = new DiameterCounters();
  readonly #options: DiameterClientOptions;
  readonly #homes: readonly Endpoint[];
  readonly #handshakeMs: number;
  /** Why each home is not connected. */
  readonly #causes: Map<string, string>;
  /** When each home that asked to be left alone may be dialled again. */
  readonly #notBefore: number[] = [];
  readonly #closing = new AbortController();
  readonly #waiters = new Set<(error?: MusterError) => void>();
  #tls: ClientTls | undefined;
  #at = 0;
  /** Homes left to dial before requests fail. */
  #untried: number;
  #connection: Connection | undefined;
  #listener: { answer: RequestHandler; onOpen(): void } | undefined;
  #mayBeMuster: boolean | undefined;
  #realm: string | undefined;
  /** Requests that wait while the homes are first dialled, or for a failover; undefined once all have failed. */
  #early: [Buffer, Done][] | undefined = [];
  #retryMs = FIRST_RETRY_MS;
  #retry: NodeJS.Timeout | undefined;

  constructor(options: DiameterClientOptions) {
    this.#options = options;
    this.#homes = [options.address].flat();
    checkLink(this.#homes);
    this.#untried = this.#homes.length - 1;
    this.#handshakeMs = options.handshakeTimeoutMs ?? (this.#untried > 0 ? FAILOVER_HANDSHAKE_MS : HANDSHAKE_MS);
    this.#causes = new Map(this.#homes.map((home) => [formatEndpoint(home), "still connecting"]));
    if (options.tls) this.renewTls(options.tls);
    this.#connect();
  }

  /** Reads these files for the connections to come. */
  renewTls(files: TlsFiles): void {
    this.#tls = { context: loadTls(files), serverName: files.serverName };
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
    return this.#connection?.open ?? false;
  }

  /** As `Peer.request`. It fails at once while home is known to be down, and with `closed` after `close`. */
  request(message: Buffer, done: Done): void {
    if (this.#connection?.open) this.#send(this.#connection, message, done);
    else if (!this.#early) process.nextTick(done, this.#unavailable());
    else if (this.#early.length < MAX_PENDING_REQUESTS) this.#early.push([message, done]);
    else process.nextTick(done, new MusterError("busy", `too many requests are waiting for ${this.#address}`));
  }

  /** Resolves once connected; rejects with `home-unreachable` when that takes longer than `timeoutMs`. */
  async ready(timeoutMs: number): Promise<void> {
    if (this.#closing.signal.aborted) throw this.#unavailable();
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
    this.#closing.abort();
    clearTimeout(this.#retry);
    for (const settle of this.#waiters) settle(this.#unavailable());
    if (!this.connected) this.#releaseEarly();
    this.#early = undefined;
    return this.#connection?.close() ?? Promise.resolve();
  }

  get #endpoint(): Endpoint {
    return this.#homes[this.#at] as Endpoint;
  }

  get #address(): string {
    return formatEndpoint(this.#endpoint);
  }

  /** A request that a lost connection leaves unanswered goes once more, to the next home (RFC 6733 clause 5.5.4). */
  #send(connection: Connection, message: Buffer, done: Done): void {
    if (this.#homes.length === 1 || (message[FLAGS_AT] ?? RETRANSMITTED) & RETRANSMITTED) {
      connection.request(message, done);
      return;
    }
    const again = Buffer.from(message);
    connection.request(message, (error, answer): void => {
      if (error && !connection.open && !this.#closing.signal.aborted) {
        again.writeUInt8(again.readUInt8(FLAGS_AT) | RETRANSMITTED, FLAGS_AT);
        this.request(again, done);
      } else done(error, answer);
    });
  }

  #connect(): void {
    this.#connection = undefined;
    if (this.#endpoint.transport === "sctp") {
      dialSctp(this.#endpoint, this.#tls !== undefined, this.#handshakeMs, this.#closing.signal)
        .then((association) => this.#greet(association))
        .catch((error) => this.#lost(messageOf(error)));
    } else this.#greet();
  }

  #greet(association?: Socket): void {
    const socket = openStream(this.#endpoint, this.#tls, association, () => connection.sendCapabilities());
    const connection: Connection = new Connection(socket, {
      ...this.#options,
      onRequest: (request, peer): Buffer | Promise<Buffer> => {
        const answer = this.#listener?.answer ?? this.#options.onRequest;
        if (answer) return answer(request, peer);
        throw new DiameterError(ResultCode.commandUnsupported, "this node takes no requests");
      },
      initiator: true,
      sctp: association !== undefined,
      handshakeTimeoutMs: this.#handshakeMs,
      remoteAddress: this.#address,
      counters: this.counters,
      load: { inFlight: 0, maxInFlight: DEFAULT_MAX_IN_FLIGHT },
      onOpen: (): void => this.#opened(connection),
      onClose: (reason: string): void => this.#lost(reason),
    });
    this.#connection = connection;
  }

  #opened(connection: Connection): void {
    this.#realm = connection.originRealm;
    this.#mayBeMuster = connection.isMuster || connection.relays;
    this.#retryMs = FIRST_RETRY_MS;
    this.#causes.set(this.#address, "the connection is closing");
    this.#releaseEarly();
    this.#untried = this.#homes.length - 1;
    if (this.#untried > 0) this.#early = [];
    for (const settle of this.#waiters) settle();
    try {
      (this.#listener ?? this.#options).onOpen?.();
    } catch (error) {
      this.counters.handlerErrors++;
      this.#options.log?.error({ peer: this.#address, cause: messageOf(error) }, "a Diameter open handler failed");
    }
  }

  #lost(cause: string): void {
    const { aborted } = this.#closing.signal;
    if (!aborted && cause !== this.#causes.get(this.#address)) {
      this.#options.log?.warn({ peer: this.#address, cause }, "home is unreachable; trying again");
    }
    this.#causes.set(this.#address, cause);
    const roundOver = aborted || this.#untried === 0;
    this.#untried = roundOver ? this.#homes.length - 1 : this.#untried - 1;
    if (roundOver) this.#releaseEarly();
    if (aborted) return;
    const now = performance.now();
    if (this.#connection?.unwanted) this.#notBefore[this.#at] = now + TC_MS;
    const barredMs = (at: number): number => Math.max(0, (this.#notBefore[at] ?? 0) - now);
    const next = this.#homes.map((_, step) => (this.#at + 1 + step) % this.#homes.length);
    this.#at = next.sort((a, b) => barredMs(a) - barredMs(b))[0] as number;
    if (barredMs(this.#at) > 0) this.#releaseEarly();
    const waitMs = Math.max(barredMs(this.#at), roundOver ? this.#retryMs : FIRST_RETRY_MS);
    this.#retry = setTimeout(() => this.#connect(), waitMs);
    if (roundOver) this.#retryMs = Math.min(2 * this.#retryMs, LONGEST_RETRY_MS);
  }

  #releaseEarly(): void {
    const early = this.#early ?? [];
    this.#early = undefined;
    for (const [message, done] of early) this.request(message, done);
  }

  #unavailable(): MusterError {
    if (this.#closing.signal.aborted)
      return new MusterError("closed", `the connection to home at ${this.#address} was closed`);
    const causes = [...this.#causes].map(([address, cause]) => `home at ${address} is unreachable: ${cause}`);
    return new MusterError("home-unreachable", causes.join("; "));
  }
}

/** Returns at once, and connects in the background. */
export function connectDiameter(options: DiameterClientOptions): DiameterClient {
  return new DiameterClient(options);
}
