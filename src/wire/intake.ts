/** What Node reads from a UDP socket in one turn of its loop. */
export const READS_PER_TURN = 32;
const HANDLED_PER_TURN = 64;
/** With each datagram counted at its length and OVERHEAD, this is some 60,000 of an attach's. */
const MAX_BACKLOG_BYTES = 20 << 20;
const OVERHEAD = 256;

/**
 * Empties a socket before it handles what came, since the kernel's buffer is small and a storm's lost datagram costs a
 * wait of seconds. Handling many in a row is also quicker than with a system call between each two.
 */
export class Intake<From> {
  readonly #handle: (datagram: Buffer, from: From) => void;
  #queue: ([datagram: Buffer, from: From] | undefined)[] = [];
  #next = 0;
  #bytes = 0;
  #readThisTurn = 0;

  constructor(handle: (datagram: Buffer, from: From) => void) {
    this.#handle = handle;
  }

  add(datagram: Buffer, from: From): void {
    this.#readThisTurn++;
    this.#bytes += datagram.length + OVERHEAD;
    if (this.#queue.push([datagram, from]) === 1) setImmediate(this.#turn);
  }

  /** A full backlog shrinks at every turn, because more is handled than can be read. */
  readonly #turn = (): void => {
    const drained = this.#readThisTurn < READS_PER_TURN;
    this.#readThisTurn = 0;
    const count = drained || this.#bytes >= MAX_BACKLOG_BYTES ? HANDLED_PER_TURN : 0;
    const batch = this.#queue.slice(this.#next, this.#next + count) as [Buffer, From][];
    this.#queue.fill(undefined, this.#next, this.#next + batch.length);
    this.#next += batch.length;
    if (2 * this.#next >= this.#queue.length) {
      this.#queue = this.#queue.slice(this.#next);
      this.#next = 0;
    }
    if (this.#queue.length > 0) setImmediate(this.#turn);
    for (const [datagram, from] of batch) {
      this.#bytes -= datagram.length + OVERHEAD;
      this.#handle(datagram, from);
    }
  };
}
