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
  return expected.find((message) => message.key === key)?.decode(pdu) as OneOf<M> | undefined;
}

/** One end of a lock-step exchange over a link that loses and repeats. */
export class Conversation {
  #lastSent: Buffer | undefined;
  #lastHeard: Buffer | undefined;
  /** Whether `lastSent` is the reply to `lastHeard`. */
  #replied = false;
  /** Only sending starts it again, so a stream of forged messages cannot keep a role waiting for ever. */
  #schedule: { since: number; due: number; interval: number } | undefined;
  #listener: ((pdu: Buffer) => boolean) | undefined;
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
    return this.#listener?.(pdu) ?? false;
  }

  /** Waits for a PDU that `accept` makes something of, and repeats the last one sent until then. */
  await<T>(accept: (pdu: Buffer) => T | undefined): Role<T> {
    return wait<T>((resume, fail) => {
      const env = this.#env;
      const { firstMs, longestMs, giveUpMs } = this.#patience;
      const first = Math.min(firstMs, longestMs);
      const now = env.now();
      this.#schedule ??= { since: now, due: first, interval: first };
      const schedule = this.#schedule;
      let timer: Timer;
      const arm = (at: number): void => {
        const left = Math.min(schedule.since + schedule.due - at, schedule.interval);
        timer = env.setTimer(left, (): void => {
          if (schedule.due >= giveUpMs) {
            fail(new MusterError("timeout", `no answer on the radio link within ${giveUpMs / 1000} s`));
            return;
          }
          schedule.interval = Math.min(2 * schedule.interval, longestMs);
          schedule.due += schedule.interval;
          arm(env.now());
          if (this.#lastSent) this.#transmit(this.#lastSent);
        });
      };
      arm(now);
      const listener = (pdu: Buffer): boolean => {
        let value: T | undefined;
        try {
          value = accept(pdu);
        } catch (error) {
          if (hasCode(error, "malformed")) throw error;
          fail(error);
          return true;
        }
        if (value === undefined) return false;
        this.#lastHeard = pdu;
        this.#replied = false;
        resume(value);
        return true;
      };
      this.#listener = listener;
      return (): void => {
        timer.cancel();
        if (this.#listener === listener) this.#listener = undefined;
      };
    });
  }
}
