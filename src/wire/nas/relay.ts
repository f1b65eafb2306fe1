import type { Env } from "../../core/env.ts";
import { prf } from "../../crypto/hash.ts";
import { bytes, list, octets, struct, u32 } from "../fields.ts";
import { common } from "../vocabulary.ts";
import { MAX_PDU } from "./segment.ts";

const BATCH_MS = 20;
/** Room for the batch's header and count, and for each item's address and length. */
const BATCH_OVERHEAD = 5;
const ITEM_OVERHEAD = 7;

/** A member that its leader's exchange admitted asks for its Security Mode Command. */
export const ConfirmRequest = common.message(2, "ConfirmRequest", { ticket: octets(8) });

/** Members' PDUs between their leader and the serving node. */
export const Batch = common.message(3, "Batch", { items: list(struct({ member: u32, pdu: bytes })) });

/** One such PDU on the local link. */
export const Relayed = common.message(4, "Relayed", { pdu: bytes });

/** A protected PDU that a relayed member sends by itself. The session then moves to its address. */
export const Direct = common.message(5, "Direct", { ticket: octets(8), pdu: bytes });

/** Names a session without giving away whose it is. */
export const ticketOf = (kasme: Buffer): Buffer => prf(kasme, "muster ticket").subarray(0, 8);

/** Gathers PDUs for a moment, into batches that need no segments. */
export class Batcher {
  #items: { member: number; pdu: Buffer }[] = [];
  #size = BATCH_OVERHEAD;
  #armed = false;
  readonly #env: Env;
  readonly #transmit: (batch: Buffer) => void;
  readonly #onIdle: (() => void) | undefined;

  constructor(env: Env, transmit: (batch: Buffer) => void, onIdle?: () => void) {
    this.#env = env;
    this.#transmit = transmit;
    this.#onIdle = onIdle;
  }

  add(member: number, pdu: Buffer): void {
    if (this.#size + ITEM_OVERHEAD + pdu.length > MAX_PDU) this.#flush();
    this.#items.push({ member, pdu });
    this.#size += ITEM_OVERHEAD + pdu.length;
    if (this.#armed) return;
    this.#armed = true;
    this.#env.setTimer(BATCH_MS, (): void => {
      this.#armed = false;
      this.#onIdle?.();
      this.#flush();
    });
  }

  #flush(): void {
    const items = this.#items;
    this.#items = [];
    this.#size = BATCH_OVERHEAD;
    if (items.length > 0) this.#transmit(Batch.encode({ items }));
  }
}
