import type { Env } from "../core/env.ts";
import { messageKey } from "../wire/nas/message.ts";
import { Batch, Batcher, Relayed } from "../wire/nas/relay.ts";

/** A leader's part after its exchange: it carries its members' key confirmation, in batches. */
export class LeaderRelay {
  readonly #batcher: Batcher;
  readonly #toMember: (member: number, pdu: Buffer) => void;

  constructor(env: Env, toServing: (pdu: Buffer) => void, toMember: (member: number, pdu: Buffer) => void) {
    this.#batcher = new Batcher(env, toServing);
    this.#toMember = toMember;
  }

  fromMember(member: number, pdu: Buffer): void {
    this.#batcher.add(member, pdu);
  }

  /** Whether the PDU was a batch. */
  fromServing(batch: Buffer): boolean {
    if (messageKey(batch) !== Batch.key) return false;
    for (const { member, pdu } of Batch.decode(batch).items) this.#toMember(member, Relayed.encode({ pdu }));
    return true;
  }
}
