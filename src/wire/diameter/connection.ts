import { randomInt } from "node:crypto";
import type { Duplex } from "node:stream";
import { hasCode, MusterError, messageOf } from "../../core/errors.ts";
import { type Logger, silent } from "../../core/log.ts";
import { answerTo, errorAnswer } from "./answer.ts";
import { acceptCapabilities, kindOfPeer, ownCapabilities, readCapabilitiesExchange } from "./capabilities.ts";
import {
  DiameterError,
  type DiameterHeader,
  decodeHeader,
  decodeMessage,
  encodeMessage,
  HEADER_BYTES,
} from "./codec.ts";
import { type Avps, Command, ResultCode, S6A } from "./dictionary.ts";
import { Framer } from "./framer.ts";
import { Outbox } from "./outbox.ts";
import { type DiameterCounters, type Load, MAX_PENDING_REQUESTS, type Peer, type PeerOptions } from "./peer.ts";
import { type Done, PendingRequests } from "./pending.ts";
import { SilenceDetector } from "./silence.ts";
import { certifies } from "./tls.ts";
import { Watchdog } from "./watchdog.ts";

/** Reading stops past this. Unsent requests never stop it, or two busy ends would wait for each other. */
const MAX_ANSWER_BACKLOG = 4 << 20;
/** New requests are refused while this many bytes wait to be written. */
const MAX_WRITE_BACKLOG = 64 << 20;
const REBOOTING = 0;

interface ConnectionOptions extends PeerOptions {
  /** Whether this end sends the CER. */
  initiator: boolean;
  remoteAddress: string;
  sctp?: boolean;
  /** Of a multi-homed endpoint. */
  localAddresses?: string[] | undefined;
  counters: DiameterCounters;
  load: Load;
  onOpen(): void;
  onClose(reason: string): void;
}

/** `draining` finishes the work in flight; `leaving` has sent its last message. */
type State = "handshake" | "open" | "draining" | "leaving" | "closed";

/** One end of an RFC 6733 peer connection, on any stream. */
export class Connection implements Peer {
  originHost = "";
  originRealm = "";
  isMuster = false;
  relays = false;
  /** Whether the peer's DPR gave a cause after which it should be left alone (RFC 6733 clause 5.4). */
  unwanted = false;
  readonly remoteAddress: string;
  readonly #stream: Duplex & { localAddress?: string; remoteAddress?: string };
  readonly #options: ConnectionOptions;
  readonly #counters: DiameterCounters;
  readonly #log: Logger;
  readonly #framer = new Framer((message) => this.#receive(message));
  readonly #outbox: Outbox;
  readonly #pending: PendingRequests;
  readonly #watchdog: Watchdog;
  readonly #silence: SilenceDetector | undefined;
  readonly #closed: Promise<void>;
  #state: State = "handshake";
  /** Why the connection is ending; the first cause stands. */
  #reason: string | undefined;
  /** The handshake's deadline, then the deadline for closing. */
  #timer: NodeJS.Timeout | undefined;
  #handling = 0;
  #paused = false;
  /** The answer to the peer's DPR, held until the requests before it are answered. */
  #dpa: Buffer | undefined;

  constructor(stream: Duplex, options: ConnectionOptions) {
    const { requestTimeoutMs = 10_000, handshakeTimeoutMs = 10_000, watchdogMs = 30_000 } = options;
    this.remoteAddress = options.remoteAddress;
    this.#stream = stream;
    this.#options = options;
    this.#counters = options.counters;
    this.#log = options.log ?? silent;
    this.#outbox = new Outbox(stream, () => this.#progress(), options.sctp);
    this.#pending = new PendingRequests(requestTimeoutMs, (done) => {
      this.#counters.timeouts++;
      this.#finish(done, this.#unreachable(`no answer within ${requestTimeoutMs} ms`));
    });
    const actions = {
      probe: (): void => this.#sendBase(Command.deviceWatchdog, this.#ownState()),
      giveUp: (): void => {
        this.#counters.watchdogFailures++;
        this.#drop("the peer did not answer a watchdog request");
      },
    };
    this.#watchdog = new Watchdog(watchdogMs, actions);
    if (options.initiator) this.#silence = new SilenceDetector(stream, this.#pending, actions);
    this.#after(handshakeTimeoutMs, () => this.#drop(`no capabilities exchange within ${handshakeTimeoutMs} ms`));
    this.#closed = new Promise((resolve) => stream.once("close", () => resolve()));
    stream.on("data", (chunk: Buffer) => this.#read(chunk));
    stream.on("error", (error) => this.#drop(error.message || String((error as NodeJS.ErrnoException).code)));
    stream.on("end", () => {
      if (this.#framer.midMessage && !this.#reason) this.#counters.malformed++;
      this.#leave("the peer closed the connection");
    });
    stream.on("close", () => this.#drop("the connection closed"));
  }

  get open(): boolean {
    return this.#state === "open";
  }

  /** The initiator calls this once the stream is connected. */
  sendCapabilities(): void {
    this.#silence?.timeRoundTrip();
    this.#sendBase(Command.capabilitiesExchange, this.#capabilities());
  }

  request(message: Buffer, done: Done): void {
    if (message.length < HEADER_BYTES) {
      process.nextTick(done, new MusterError("invalid-argument", "a request must be a whole Diameter message"));
    } else if (this.#state !== "open") {
      process.nextTick(done, this.#unreachable(this.#reason ?? "the connection is not open yet"));
    } else if (this.#pending.size >= MAX_PENDING_REQUESTS || this.#stream.writableLength > MAX_WRITE_BACKLOG) {
      process.nextTick(done, new MusterError("busy", `too many requests are waiting for ${this.remoteAddress}`));
    } else {
      message.writeUInt32BE(this.#pending.add(done), 12);
      this.#counters.requestsSent++;
      this.#outbox.add(message, false);
      this.#silence?.sent(message.length);
    }
  }

  /** Finishes the requests in flight both ways, then says goodbye; all within `drainMs`. */
  close(): Promise<void> {
    if (this.#state === "handshake") this.#drop("this end is shutting down");
    else this.#drain("this end is shutting down");
    return this.#closed;
  }

  #read(chunk: Buffer): void {
    this.#silence?.heard();
    try {
      this.#framer.push(chunk);
      if (this.#state === "open") this.#watchdog.heard();
    } catch (error) {
      if (this.#state === "leaving" && this.#stream.writableEnded) return;
      this.#counters.malformed++;
      this.#log.warn({ peer: this.remoteAddress, cause: messageOf(error) }, "dropping a Diameter connection");
      this.#outbox.flush();
      this.#drop(messageOf(error));
    }
  }

  #receive(message: Buffer): void {
    if (!this.#stream.writable) return;
    const header = decodeHeader(message);
    if (this.#state === "handshake") this.#handshake(header, message);
    else if (header.request) this.#serve(header, message);
    else if (header.command === Command.deviceWatchdog) this.#counters.watchdogsAnswered++;
    else if (header.command === Command.disconnectPeer && this.#state === "leaving") this.#leave("disconnected");
    else {
      const done = this.#pending.take(header.hopByHop);
      if (done) this.#finish(done, undefined, message);
      else this.#counters.unmatchedAnswers++;
    }
  }

  #handshake(header: DiameterHeader, bytes: Buffer): void {
    const { identity, initiator } = this.#options;
    const own = this.#capabilities();
    try {
      const message = readCapabilitiesExchange(header, bytes, initiator);
      const peer = acceptCapabilities(message.avps);
      Object.assign(this, kindOfPeer(message.avps));
      if (!initiator) {
        const certified = certifies(this.#stream, peer.originHost);
        if (certified === false) {
          throw new DiameterError(ResultCode.unknownPeer, `the TLS certificate is not for ${peer.originHost}`);
        }
        this.#options.admit?.({ ...peer, ip: this.#stream.remoteAddress ?? "", certified: certified ?? false }, this);
        this.#outbox.add(answerTo(message, identity, own), true);
      }
      Object.assign(this, peer);
    } catch (error) {
      this.#counters.refused++;
      this.#log.warn({ peer: this.remoteAddress, cause: messageOf(error) }, "Diameter capabilities exchange failed");
      if (header.request) this.#refuse(bytes, error, own);
      this.#leave(messageOf(error));
      return;
    }
    this.#state = "open";
    this.#counters.connections++;
    clearTimeout(this.#timer);
    this.#watchdog.start();
    this.#log.info({ peer: this.remoteAddress, originHost: this.originHost }, "Diameter peer connected");
    this.#options.onOpen();
  }

  #serve(header: DiameterHeader, request: Buffer): void {
    try {
      if (header.error) throw new DiameterError(ResultCode.invalidHeaderBits, "a request may not have the E bit");
      const answer = header.applicationId === 0 ? this.#serveBase(request) : this.#serveApplication(header, request);
      if (Buffer.isBuffer(answer)) this.#answer(request, answer);
      else if (answer) void this.#answerLater(request, answer);
    } catch (error) {
      this.#refuse(request, error);
    }
    this.#progress();
  }

  #serveBase(bytes: Buffer): Buffer | undefined {
    const { identity } = this.#options;
    const request = decodeMessage(bytes);
    switch (request.command) {
      case Command.deviceWatchdog:
        return answerTo(request, identity, this.#ownState());
      case Command.capabilitiesExchange:
        return answerTo(request, identity, this.#capabilities());
      case Command.disconnectPeer:
        if (this.#state === "leaving") return answerTo(request, identity, {});
        this.#dpa = answerTo(request, identity, {});
        this.unwanted = (request.avps.disconnectCause ?? REBOOTING) !== REBOOTING;
        this.#drain("the peer asked to disconnect");
        return undefined;
      default:
        throw new DiameterError(ResultCode.commandUnsupported, `command ${request.command} is not supported`);
    }
  }

  #serveApplication({ applicationId, command }: DiameterHeader, request: Buffer): Buffer | Promise<Buffer> {
    const { onRequest, load } = this.#options;
    this.#counters.requestsReceived++;
    if (applicationId !== S6A) {
      throw new DiameterError(ResultCode.applicationUnsupported, `application ${applicationId} is not supported`);
    }
    if (!onRequest) throw new DiameterError(ResultCode.commandUnsupported, `command ${command} is not supported`);
    if (this.#state !== "open") throw new DiameterError(ResultCode.tooBusy, "the connection is closing");
    if (load.inFlight >= load.maxInFlight) {
      this.#counters.tooBusy++;
      throw new DiameterError(ResultCode.tooBusy, `${load.maxInFlight} requests are in flight already`);
    }
    return onRequest(request, this);
  }

  async #answerLater(request: Buffer, answer: Promise<Buffer>): Promise<void> {
    this.#handling++;
    this.#options.load.inFlight++;
    try {
      this.#answer(request, await answer);
    } catch (error) {
      this.#refuse(request, error);
    }
    this.#handling--;
    this.#options.load.inFlight--;
    this.#progress();
  }

  #refuse(request: Buffer, error: unknown, extra?: Avps): void {
    let refusal: DiameterError;
    if (error instanceof DiameterError) {
      refusal = error;
      if (error.illFormed) this.#counters.malformed++;
    } else if (hasCode(error, "busy")) {
      refusal = new DiameterError(ResultCode.tooBusy, error.message);
    } else {
      // The cause is for the operator, not for the peer.
      refusal = new DiameterError(ResultCode.unableToComply, "the request could not be handled");
      this.#counters.handlerErrors++;
      this.#log.error({ peer: this.remoteAddress, cause: messageOf(error) }, "a Diameter request handler failed");
    }
    const { identity, errorExtras } = this.#options;
    this.#answer(request, errorAnswer(request, identity, refusal, extra ?? errorExtras?.(request)));
  }

  #answer(request: Buffer, answer: Buffer): void {
    this.#outbox.add(this.#options.reviseAnswer?.(answer, request, this) ?? answer, true);
  }

  #ownState(): Avps {
    return { originStateId: this.#options.originStateId?.() };
  }

  #capabilities(): Avps {
    const { localAddresses = this.#stream.localAddress, relay } = this.#options;
    return { ...ownCapabilities(localAddresses, relay), ...this.#ownState() };
  }

  #finish(done: Done, error: MusterError | undefined, answer?: Buffer): void {
    try {
      done(error, answer);
    } catch (cause) {
      this.#counters.handlerErrors++;
      this.#log.error({ peer: this.remoteAddress, cause: messageOf(cause) }, "a Diameter answer handler failed");
    }
    this.#progress();
  }

  /** Applies back-pressure, and moves a drain on once nothing is in flight. */
  #progress(): void {
    const full = this.#outbox.answerBacklog > MAX_ANSWER_BACKLOG;
    if (full !== this.#paused) {
      this.#paused = full;
      if (full) this.#stream.pause();
      else this.#stream.resume();
    }
    if (this.#state !== "draining" || this.#handling > 0) return;
    if (!this.#dpa && this.#pending.size > 0) return;
    this.#state = "leaving";
    if (this.#dpa) this.#outbox.add(this.#dpa, true);
    else this.#sendBase(Command.disconnectPeer, { disconnectCause: REBOOTING });
  }

  #sendBase(command: number, extra: Avps): void {
    const { originHost, originRealm } = this.#options.identity;
    const ids = { hopByHop: this.#pending.nextId(), endToEnd: randomInt(2 ** 32) };
    const avps = { originHost, originRealm, ...extra };
    this.#outbox.add(encodeMessage({ command, applicationId: 0, request: true, ...ids, avps }), false);
  }

  #after(ms: number, action: () => void): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(action, ms);
  }

  #beginClosing(reason: string): void {
    if (this.#reason !== undefined) return;
    this.#reason = reason;
    this.#watchdog.stop();
    this.#silence?.stop();
    this.#after(this.#options.drainMs ?? 5000, () => this.#drop(reason));
  }

  #drain(reason: string): void {
    if (this.#state === "open") this.#state = "draining";
    this.#beginClosing(reason);
    this.#progress();
  }

  /** Closes once what is queued has been written. */
  #leave(reason: string): void {
    if (this.#state === "closed") return;
    this.#state = "leaving";
    this.#beginClosing(reason);
    this.#outbox.flush();
    this.#stream.end(() => this.#drop(reason));
  }

  #drop(cause: string): void {
    if (this.#state === "closed") return;
    this.#state = "closed";
    this.#reason ??= cause;
    clearTimeout(this.#timer);
    this.#watchdog.stop();
    this.#silence?.stop();
    this.#stream.destroy();
    const { originHost, remoteAddress: peer } = this;
    if (originHost) this.#log.info({ peer, originHost, cause: this.#reason }, "Diameter peer disconnected");
    this.#options.onClose(this.#reason);
    const error = this.#unreachable(this.#reason);
    for (const done of this.#pending.takeAll()) this.#finish(done, error);
  }

  #unreachable(cause: string): MusterError {
    return new MusterError("home-unreachable", `the Diameter peer at ${this.remoteAddress} is unreachable: ${cause}`);
  }
}
