import type { Logger } from "../../core/log.ts";
import type { Origin } from "./answer.ts";
import type { Avps } from "./dictionary.ts";
import type { Done } from "./pending.ts";

/** The other end of an open Diameter connection. */
export interface Peer {
  readonly originHost: string;
  readonly originRealm: string;
  readonly remoteAddress: string;
  /** Whether it advertised the relay application. */
  readonly relays: boolean;
  /** Whether its Product-Name is Muster's. */
  readonly isMuster: boolean;
  /**
   * Sends a whole message, after writing a hop-by-hop id into it. `done` is called once and never synchronously: with
   * `home-unreachable` on a timeout or a lost connection, and with `busy` when too many requests are waiting.
   */
  request(message: Buffer, done: Done): void;
  /** Takes no more requests, finishes those in flight, and disconnects. */
  close?(): Promise<void>;
}

/** Gets each S6a request whole and returns the whole answer. What it throws becomes an error answer. */
export type RequestHandler = (request: Buffer, peer: Peer) => Buffer | Promise<Buffer>;

/** A peer whose CER has come. */
export interface Applicant extends Origin {
  ip: string;
  /** Whether a TLS certificate proves its Origin-Host. */
  certified: boolean;
}

/** The requests that are being answered, across a node's connections. */
export interface Load {
  inFlight: number;
  maxInFlight: number;
}

export interface PeerOptions {
  identity: Origin;
  onRequest?: RequestHandler;
  /** Refuses a peer by throwing a DiameterError. */
  admit?(applicant: Applicant, peer: Peer): void;
  /** What an error answer to this request needs beside its result. */
  errorExtras?(request: Buffer): Avps | undefined;
  /** Sees each S6a answer on its way out, whoever made it, and returns the one to send. */
  reviseAnswer?(answer: Buffer, request: Buffer, peer: Peer): Buffer;
  /** Advertises the relay application beside S6a. */
  relay?: boolean | undefined;
  /** For the capabilities exchange and watchdogs. A higher value tells peers that state was lost (RFC 6733 clause 8.16). */
  originStateId?: (() => number | undefined) | undefined;
  log?: Logger;
  /** How long a request waits for its answer. Default 10 s. */
  requestTimeoutMs?: number;
  /** How long connecting and the capabilities exchange may take. Default 10 s. */
  handshakeTimeoutMs?: number;
  /** RFC 3539's Tw: the silence after which the peer is probed, and then given up. Default 30 s. */
  watchdogMs?: number;
  /** How long closing may take. Default 5 s. */
  drainMs?: number;
}

/** Requests that one connection may have waiting for answers. */
export const MAX_PENDING_REQUESTS = 1 << 17;

export class DiameterCounters {
  /** Capabilities exchanges that succeeded. */
  connections = 0;
  /** Connections turned away before they opened. */
  refused = 0;
  requestsReceived = 0;
  requestsSent = 0;
  /** Messages that could not be framed or decoded, or that a handler refused as ill-formed. */
  malformed = 0;
  /** Answers that no request was waiting for. */
  unmatchedAnswers = 0;
  /** Requests answered with DIAMETER_TOO_BUSY because too many were in flight. */
  tooBusy = 0;
  handlerErrors = 0;
  timeouts = 0;
  watchdogsAnswered = 0;
  watchdogFailures = 0;
}
