import type { Writable } from "node:stream";

const SLAB_BYTES = 64 * 1024;
/** SCTP refuses a write that is larger than its send buffer. Only Muster's own messages are long enough to be cut. */
const SCTP_WRITE_BYTES = 64 * 1024;

/** Gathers the messages of one turn of the event loop into one write. It copies them, so callers keep theirs. */
export class Outbox {
  /** Bytes of answers that the stream has not yet passed on. */
  answerBacklog = 0;
  readonly #stream: Writable;
  readonly #onWritten: () => void;
  readonly #sctp: boolean;
  #slab: Buffer = Buffer.alloc(0);
  #start = 0;
  #end = 0;
  #answerBytes = 0;
  #scheduled = false;

  constructor(stream: Writable, onWritten: () => void, sctp = false) {
    this.#sctp = sctp;
    // Node would join the writes that wait.
    if (sctp) stream._writev = undefined;
    this.#stream = stream;
    this.#onWritten = onWritten;
  }

  add(message: Buffer, isAnswer: boolean): void {
    if (this.#end + message.length > this.#slab.length) {
      this.flush();
      this.#slab = Buffer.allocUnsafeSlow(Math.max(SLAB_BYTES, message.length));
      this.#start = 0;
      this.#end = 0;
    }
    this.#slab.set(message, this.#end);
    this.#end += message.length;
    if (isAnswer) {
      this.#answerBytes += message.length;
      this.answerBacklog += message.length;
    }
    // Stock peers take each SCTP message for exactly one Diameter message.
    if (this.#sctp) this.flush();
    if (this.#sctp || this.#scheduled) return;
    this.#scheduled = true;
    // Answers come in batches already, and the peer can work on one while this end makes the next.
    if (isAnswer) process.nextTick(this.#flushScheduled);
    else setImmediate(this.#flushScheduled);
  }

  readonly #flushScheduled = (): void => {
    this.#scheduled = false;
    this.flush();
  };

  flush(): void {
    if (this.#start === this.#end || !this.#stream.writable) return;
    let batch = this.#slab.subarray(this.#start, this.#end);
    const answerBytes = this.#answerBytes;
    this.#start = this.#end;
    this.#answerBytes = 0;
    for (; this.#sctp && batch.length > SCTP_WRITE_BYTES; batch = batch.subarray(SCTP_WRITE_BYTES)) {
      this.#stream.write(batch.subarray(0, SCTP_WRITE_BYTES));
    }
    this.#stream.write(batch, () => {
      this.answerBacklog -= answerBytes;
      this.#onWritten();
    });
  }
}
