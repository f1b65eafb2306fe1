import { crc32 } from "node:zlib";
import { Queue } from "../core/queue.ts";
/** What Node reads from a UDP socket in one turn of its loop. */
export const READS_PER_TURN = 32;
const HANDLED_PER_TURN = 64;
/** So that a flood of other datagrams cannot shut out new attaches. */
const LEAST_OPENERS_PER_TURN = 8;
/** With each PDU counted at its length and OVERHEAD, this is some 60,000 of an attach's. */
const MAX_BACKLOG_BYTES = 20 << 20;
const OVERHEAD = 256;
/** With fewer waiting, none waits long enough to be sent again. */
const LONG_QUEUE = 512;
const MAX_SEEN = 200_000;

export interface IntakeOptions {
  /** Whether a PDU starts an attach. */
  opens?: ((pdu: Buffer) => boolean) | undefined;
  /** The sender is in this process, and so cannot outrun the reading. */
  paced?: boolean | undefined;
}

interface Arrival<From> {
  pdu: Buffer;
  from: From;
  opener: string | undefined;
}

/**
 * Empties a socket before it handles what came, since the kernel's buffer is small and a storm's lost datagram costs a
 * wait of seconds. Attaches under way go before new ones, which keeps them clear of their retransmission timers.
 */
export class Intake<From> {
  readonly #handle: (from: From, pdu: Buffer) => void;
  readonly #openers = new Queue<Arrival<From>>();
  readonly #others = new Queue<Arrival<From>>();
  /** The openers of a long queue, and whether each still waits. */
  readonly #seen = new Map<string, boolean>();
  readonly #opens: IntakeOptions["opens"];
  readonly #paced: boolean;
  #bytes = 0;
  #readThisTurn = 0;
  #scheduled = false;

  constructor(handle: (from: From, pdu: Buffer) => void, { opens, paced = false }: IntakeOptions = {}) {
    this.#handle = handle;
    this.#opens = opens;
    this.#paced = paced;
  }

  add(from: From, pdu: Buffer): void {
    if (!this.#paced) this.#readThisTurn++;
    const opens = this.#opens?.(pdu);
    const name = opens && this.#openers.length >= LONG_QUEUE ? `${from} ${crc32(pdu)}` : undefined;
    // A copy that went to the back of the queue would come up after its attach, and start a second.
    const waits = name === undefined ? undefined : this.#seen.get(name);
    if (waits) return;
    const fresh = opens && waits === undefined;
    const opener = fresh ? name : undefined;
    if (opener !== undefined) this.#seen.set(opener, true);
    this.#bytes += pdu.length + OVERHEAD;
    (fresh ? this.#openers : this.#others).push({ pdu, from, opener });
    if (!this.#scheduled) setImmediate(this.#turn);
    this.#scheduled = true;
  }

  /** A full backlog shrinks at every turn, because more is handled than can be read. */
  readonly #turn = (): void => {
    const reading = this.#readThisTurn >= READS_PER_TURN && this.#bytes < MAX_BACKLOG_BYTES;
    this.#readThisTurn = 0;
    const others = this.#others.take(reading ? 0 : HANDLED_PER_TURN);
    const openers = this.#openers.take(
      reading ? 0 : Math.max(LEAST_OPENERS_PER_TURN, HANDLED_PER_TURN - others.length),
    );
    this.#scheduled = this.#others.length + this.#openers.length > 0;
    if (this.#scheduled) setImmediate(this.#turn);
    for (const { pdu, from, opener } of [...others, ...openers]) {
      this.#bytes -= pdu.length + OVERHEAD;
      if (opener !== undefined) this.#seen.set(opener, false);
      this.#handle(from, pdu);
    }
    if (this.#seen.size > (this.#scheduled ? MAX_SEEN : 0)) this.#seen.clear();
  };
}
