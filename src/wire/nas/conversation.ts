import type { Env, Timer } from "../../core/env.ts";
import { hasCode, MusterError } from "../../core/errors.ts";
import type { Role, Wait } from "../../core/task.ts";
import { messageKey, type NasMessage } from "./message.ts";

/** TS 24.301 clause 10.2, in milliseconds. T3450 has the value of T3460. */
export const T3410 = 15_000;
export const T3411 = 10_000;
export const T3460 = 6000;

/** The wait before a retransmission doubles from `firstMs` to `longestMs`. */
export interface Patience {
  firstMs: number;
  longestMs: number;
  giveUpMs: number;
}

/** What any of the given messages decodes to. */
export type OneOf<M extends readonly NasMessage[]> = ReturnType<M[number]["decode"]>;

export function decodeOneOf<M extends readonly NasMessage[]>(expected: M, pdu: Buffer): OneOf<M> | undefined {
  const key = messageKey(pdu);
  for (const message of expected) if (message.key === key) return message.decode(pdu) as OneOf<M>;
  return undefined;
}

/**
 * One end of a lock-step exchange over a link that loses and repeats. One role at a time waits on it. That wait is in
 * its own fields, because a storm keeps many thousands, and the collector would copy each object made for one.
 */
export class Conversation {
  #lastSent: Buffer | undefined;
  #lastHeard: Buffer | undefined;
  /** Whether `lastSent` is the reply to `lastHeard`. */
  #replied = false;
  /** When the wait began. Only sending starts it again, so forged messages cannot keep a role waiting for ever. */
  #since: number | undefined;
  /** Of the next retransmission, counted from `since`. */
  #due = 0;
  #interval = 0;
  #timer: Timer | undefined;
  #accept: ((pdu: Buffer) => unknown) | undefined;
  #resume: ((value: unknown) => void) | undefined;
  #fail: ((error: unknown) => void) | undefined;
  readonly #env: Env;
  readonly #patience: Patience;
  readonly #transmit: (pdu: Buffer) => void;

  constructor(env: Env, patience: Patience, transmit: (pdu: Buffer) => void, opener?: Buffer) {
    this.#env = env;
    this.#patience = patience;
    this.#transmit = transmit;
    this.#lastHeard = opener;
  }

  send(pdu: Buffer): void {
    this.#lastSent = pdu;
    this.#replied = true;
    this.#since = undefined;
    this.#transmit(pdu);
  }

  /** Whether the PDU is a copy of the last one that was taken. */
  repeats(pdu: Buffer): boolean {
    return this.#lastHeard?.equals(pdu) ?? false;
  }

  get lastExchange(): { heard: Buffer; reply: Buffer } | undefined {
    const heard = this.#lastHeard;
    const reply = this.#lastSent;
    return this.#replied && heard && reply ? { heard, reply } : undefined;
  }

  replyAgain(): void {
    if (this.#replied && this.#lastSent) this.#transmit(this.#lastSent);
  }

  /** Whether the waiting role took the PDU. Throws `malformed` for one that it wanted and could not read. */
  deliver(pdu: Buffer): boolean {
    if (!this.#resume) return false;
    let value: unknown;
    try {
      value = this.#accept?.(pdu);
    } catch (error) {
      if (hasCode(error, "malformed")) throw error;
      this.#fail?.(error);
      return true;
    }
    if (value === undefined) return false;
    this.#lastHeard = pdu;
    this.#replied = false;
    this.#resume?.(value);
    return true;
  }

  /** Waits for a PDU that `accept` makes something of, and repeats the last one sent until then. */
  *await<T>(accept: (pdu: Buffer) => T | undefined): Role<T> {
    if (this.#resume) throw new Error("another role waits on this conversation");
    this.#accept = accept;
    return (yield this.#listen) as T;
  }

  readonly #listen: Wait = (resume, fail) => {
    this.#resume = resume;
    this.#fail = fail;
    if (this.#since === undefined) {
      this.#since = this.#env.now();
      this.#due = this.#interval = Math.min(this.#patience.firstMs, this.#patience.longestMs);
    }
    this.#arm();
    return this.#callOff;
  };

  readonly #callOff = (): void => {
    this.#timer?.cancel();
    this.#timer = this.#accept = this.#resume = this.#fail = undefined;
  };

  readonly #expire = (): void => {
    const { longestMs, giveUpMs } = this.#patience;
    if (this.#due >= giveUpMs) {
      this.#fail?.(new MusterError("timeout", `no answer on the radio link within ${giveUpMs / 1000} s`));
      return;
    }
    this.#interval = Math.min(2 * this.#interval, longestMs);
    this.#due += this.#interval;
    this.#arm();
    if (this.#lastSent) this.#transmit(this.#lastSent);
  };

  #arm(): void {
    const now = this.#env.now();
    const left = (this.#since ?? now) + this.#due - now;
    this.#timer = this.#env.setTimer(Math.min(left, this.#interval), this.#expire);
  }
}
