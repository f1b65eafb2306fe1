const SLAB_BYTES = 1 << 20;
/** Room for a text to grow where it is. */
const SPARE_BYTES = 104;
const HEAD = 8;

/** A list of texts that lies outside the JavaScript heap, where a million cost the collector nothing. */
export class PackedTexts {
  readonly #slabs: Buffer[] = [];
  /** Of each text: its slab's number, and where its room, its length and its bytes start. */
  readonly #slabOf: number[] = [];
  readonly #startOf: number[] = [];
  #used = 0;

  get length(): number {
    return this.#slabOf.length;
  }

  get(index: number): string {
    const slab = this.#slabs[this.#slabOf[index] as number] as Buffer;
    const start = (this.#startOf[index] as number) + HEAD;
    return slab.toString("utf8", start, start + slab.readUInt32BE(start - 4));
  }

  /** An index of `length` adds one. */
  set(index: number, text: string): void {
    const length = Buffer.byteLength(text);
    const room = this.#slabs[this.#slabOf[index] ?? -1]?.readUInt32BE(this.#startOf[index]) ?? -1;
    if (length > room) this.#place(index, (room < 0 ? length : 2 * length) + SPARE_BYTES);
    const slab = this.#slabs[this.#slabOf[index] as number] as Buffer;
    const start = this.#startOf[index] as number;
    slab.write(text, slab.writeUInt32BE(length, start + 4));
  }

  #place(index: number, room: number): void {
    if (this.#used + HEAD + room > (this.#slabs.at(-1)?.length ?? 0)) {
      this.#slabs.push(Buffer.allocUnsafeSlow(Math.max(SLAB_BYTES, HEAD + room)));
      this.#used = 0;
    }
    this.#slabOf[index] = this.#slabs.length - 1;
    this.#startOf[index] = this.#used;
    this.#slabs.at(-1)?.writeUInt32BE(room, this.#used);
    this.#used += HEAD + room;
  }
}
