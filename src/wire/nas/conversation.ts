import type { Env, Timer } from "../../core/env.ts";
import { hasCode, MusterError } from "../../core/errors.ts";
import { type Role, wait } from "../../core/task.ts";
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

/** `due` is counted from `since`. */
interface Schedule {
  since: number;
  due: number;
  interval: number;
}

/** A role that waits. Plain data rather than closures, since a storm keeps many thousands. */
interface Listener {
  accept(pdu: Buffer): unknown;
  resume(value: unknown): void;
  fail(error: unknown): void;
  schedule: Schedule;
  timer: Timer | undefined;
}

/** One end of a lock-step exchange over a link that loses and repeats. */
export class Conversation {
  #lastSent: Buffer | undefined;
  #lastHeard: Buffer | undefined;
  /** Whether `lastSent` is the reply to `lastHeard`. */
  #replied = false;
  /** Only sending starts it again, so a stream of forged messages cannot keep a role waiting for ever. */
  #schedule: Schedule | undefined;
  #listener: Listener | undefined;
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
    this.#schedule = undefined;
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
    const listener = this.#listener;
    if (!listener) return false;
    let value: unknown;
    try {
      value = listener.accept(pdu);
    } catch (error) {
      if (hasCode(error, "malformed")) throw error;
      listener.fail(error);
      return true;
    }
    if (value === undefined) return false;
    this.#lastHeard = pdu;
    this.#replied = false;
    listener.resume(value);
    return true;
  }

  /** Waits for a PDU that `accept` makes something of, and repeats the last one sent until then. */
  await<T>(accept: (pdu: Buffer) => T | undefined): Role<T> {
    return wait<T>((resume, fail) => {
      const first = Math.min(this.#patience.firstMs, this.#patience.longestMs);
      const now = this.#env.now();
      this.#schedule ??= { since: now, due: first, interval: first };
      const listener: Listener = { accept, resume, fail, schedule: this.#schedule, timer: undefined };
      this.#listener = listener;
      this.#arm(listener, now);
      return this.#callOff.bind(this, listener);
    });
  }

  #arm(listener: Listener, now: number): void {
    const { since, due, interval } = listener.schedule;
    listener.timer = this.#env.setTimer(Math.min(since + due - now, interval), this.#expire.bind(this, listener));
  }

  #expire(listener: Listener): void {
    const { longestMs, giveUpMs } = this.#patience;
    const { schedule } = listener;
    if (schedule.due >= giveUpMs) {
      listener.fail(new MusterError("timeout", `no answer on the radio link within ${giveUpMs / 1000} s`));
      return;
    }
    schedule.interval = Math.min(2 * schedule.interval, longestMs);
    schedule.due += schedule.interval;
    this.#arm(listener, this.#env.now());
    if (this.#lastSent) this.#transmit(this.#lastSent);
  }

  #callOff(listener: Listener): void {
    listener.timer?.cancel();
    if (this.#listener === listener) this.#listener = undefined;
  }
}
