import { connect } from "node:net";
import { type Address, formatAddress } from "../../core/address.ts";
import { MusterError, messageOf } from "../../core/errors.ts";
import { Connection } from "./connection.ts";
import { DiameterCounters, MAX_PENDING_REQUESTS, type PeerOptions } from "./peer.ts";
import type { Done } from "./pending.ts";

const FIRST_RETRY_MS = 100;
const LONGEST_RETRY_MS = 2000;

export interface DiameterClientOptions extends PeerOptions {
  address: Address;
  /** Called after every capabilities exchange, the first and each reconnection. */
  onOpen?: () => void;
}

/** A connection to home that comes back by itself until it is closed. */
export class DiameterClient {
  readonly counters = new DiameterCounters();
  readonly #options: DiameterClientOptions;
  readonly #address: string;
  readonly #waiters = new Set<(error?: MusterError) => void>();
  #connection: Connection;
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
    this.#connection = this.#connect();
  }

  /** The peer's Origin-Realm, as of the latest capabilities exchange. */
  get realm(): string | undefined {
    return this.#realm;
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

  #connect(): Connection {
    const { host, port } = this.#options.address;
    const socket = connect({ host, port, noDelay: true });
    const connection = new Connection(socket, {
      ...this.#options,
      initiator: true,
      remoteAddress: this.#address,
      counters: this.counters,
      onOpen: (): void => this.#opened(),
      onClose: (reason: string): void => this.#lost(reason),
    });
    socket.once("connect", () => connection.sendCapabilities());
    return connection;
  }

  #opened(): void {
    this.#realm = this.#connection.originRealm;
    this.#retryMs = FIRST_RETRY_MS;
    this.#cause = "the connection is closing";
    this.#releaseEarly();
    for (const settle of this.#waiters) settle();
    try {
      this.#options.onOpen?.();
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
    this.#retry = setTimeout(() => {
      this.#connection = this.#connect();
    }, this.#retryMs);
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
