import { messageLength } from "./codec.ts";

const PREFIX_BYTES = 4;
const EMPTY = Buffer.alloc(0);

/** Cuts a byte stream into messages. One that lies within a chunk is handed on as a view of it. */
export class Framer {
  readonly #onMessage: (message: Buffer) => void;
  /** The start of a length field that the last chunk cut short. */
  #prefix: Buffer = EMPTY;
  #partial: Buffer | undefined;
  #filled = 0;

  constructor(onMessage: (message: Buffer) => void) {
    this.#onMessage = onMessage;
  }

  /** Throws DiameterError at a bad version or length, after which the stream cannot be followed. */
  push(chunk: Buffer): void {
    const bytes = this.#prefix.length > 0 ? Buffer.concat([this.#prefix, chunk]) : chunk;
    this.#prefix = EMPTY;
    let at = 0;
    while (at < bytes.length) {
      const partial = this.#partial;
      if (partial) {
        const copied = bytes.copy(partial, this.#filled, at);
        at += copied;
        this.#filled += copied;
        if (this.#filled < partial.length) return;
        this.#partial = undefined;
        this.#onMessage(partial);
      } else if (bytes.length - at < PREFIX_BYTES) {
        this.#prefix = bytes.subarray(at);
        return;
      } else {
        const length = messageLength(bytes, at);
        if (at + length <= bytes.length) {
          at += length;
          this.#onMessage(bytes.subarray(at - length, at));
        } else {
          this.#partial = Buffer.allocUnsafe(length);
          this.#filled = 0;
        }
      }
    }
  }

  /** Whether the stream so far ends inside a message. */
  get midMessage(): boolean {
    return this.#partial !== undefined || this.#prefix.length > 0;
  }
}
