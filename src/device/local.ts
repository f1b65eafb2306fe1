import type { Env } from "../core/env.ts";
import { hasCode } from "../core/errors.ts";
import { type Role, wait } from "../core/task.ts";
import type { Local } from "../protocols/protocol.ts";
import { decodeOneOf, type OneOf } from "../wire/nas/conversation.ts";
import type { NasMessage } from "../wire/nas/message.ts";

/** Enough for the largest group to answer its leader at once. */
const MAX_QUEUED = 65_536;

/** A role's end of the local link. What arrives while the role is busy waits for it. */
export class LocalPort implements Local {
  readonly address: number;
  #queue: { from: number; pdu: Buffer }[] = [];
  #taken = 0;
  #wake: (() => void) | undefined;
  readonly #env: Env;
  readonly #transmit: (to: number | undefined, pdu: Buffer) => void;

  constructor(env: Env, address: number, transmit: (to: number | undefined, pdu: Buffer) => void) {
    this.#env = env;
    this.address = address;
    this.#transmit = transmit;
  }

  send<T>(to: number, message: NasMessage<string, T>, fields: T): void {
    this.#transmit(to, message.encode(fields));
  }

  broadcast<T>(message: NasMessage<string, T>, fields: T): void {
    this.#transmit(undefined, message.encode(fields));
  }

  deliver(from: number, pdu: Buffer): void {
    if (this.#queue.length < MAX_QUEUED) this.#queue.push({ from, pdu });
    this.#wake?.();
  }

  *receive<M extends readonly NasMessage[]>(
    ms: number,
    ...expected: M
  ): Role<(OneOf<M> & { from: number }) | undefined> {
    type Heard = (OneOf<M> & { from: number }) | undefined;
    const queued: Heard = this.#take(expected);
    if (queued || ms <= 0) return queued;
    return yield* wait<Heard>((resume) => {
      const timer = this.#env.setTimer(ms, (): void => resume(undefined));
      const wake = (): void => {
        const heard = this.#take(expected);
        if (heard) resume(heard);
      };
      this.#wake = wake;
      return (): void => {
        timer.cancel();
        if (this.#wake === wake) this.#wake = undefined;
      };
    });
  }

  #take<M extends readonly NasMessage[]>(expected: M): (OneOf<M> & { from: number }) | undefined {
    for (let next = this.#queue[this.#taken]; next; next = this.#queue[this.#taken]) {
      this.#taken++;
      try {
        const message = decodeOneOf(expected, next.pdu);
        if (message) return Object.assign(message, { from: next.from });
      } catch (error) {
        if (!hasCode(error, "malformed")) throw error;
      }
    }
    this.#queue = [];
    this.#taken = 0;
    return undefined;
  }
}
