const SLAB_BYTES = 1 << 20;
/** Room for a value to grow where it is. */
const SPARE_BYTES = 56;
/** Before each value stands the size of its room. */
const HEAD = 4;

/** Each item starts with its tag. Those with a count have it next, in LEB128. */
const Tag = { undefined: 0, null: 1, false: 2, true: 3, count: 4, number: 5, text: 6, bytes: 7, list: 8, record: 9 };
const MAX_COUNT = 2 ** 28 - 1;
const LONGEST_HEAD = 9;

/**
 * A list of `Stored` values that lies outside the JavaScript heap, where a million cost the collector nothing. The
 * names of their fields are kept once. As in JSON, a field that is undefined is left out. The form is never saved.
 */
export class PackedValues {
  readonly #slabs: Buffer[] = [];
  /** Of each value: its slab's number, and where its room starts. */
  readonly #slabOf: number[] = [];
  readonly #startOf: number[] = [];
  #used = 0;
  /** Numbered from 1, since 0 ends a record. */
  readonly #names = [""];
  readonly #numbers = new Map<string, number>();
  /** A value is written here first, because its size is not known before. */
  #draft = Buffer.alloc(1024);
  #at = 0;

  get length(): number {
    return this.#slabOf.length;
  }

  /** A copy. */
  get(index: number): unknown {
    this.#at = (this.#startOf[index] as number) + HEAD;
    return this.#read(this.#slabs[this.#slabOf[index] as number] as Buffer);
  }

  /** An index of `length` adds one. */
  set(index: number, value: unknown): void {
    this.#at = 0;
    this.#write(value);
    const length = this.#at;
    const room = this.#slabs[this.#slabOf[index] ?? -1]?.readUInt32BE(this.#startOf[index]) ?? -1;
    if (length > room) this.#place(index, (room < 0 ? length : 2 * length) + SPARE_BYTES);
    const slab = this.#slabs[this.#slabOf[index] as number] as Buffer;
    this.#draft.copy(slab, (this.#startOf[index] as number) + HEAD, 0, length);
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

  /** Also makes room for that many bytes to follow. */
  #writeCount(count: number, following: number = 0): void {
    const needed = this.#at + LONGEST_HEAD + following;
    if (needed > this.#draft.length) this.#draft = Buffer.concat([this.#draft], 2 * needed);
    let rest = count;
    for (; rest >= 0x80; rest >>>= 7) this.#draft[this.#at++] = 0x80 | (rest & 0x7f);
    this.#draft[this.#at++] = rest;
  }

  #writeHead(tag: number, count: number, following: number = 0): void {
    this.#writeCount(tag);
    this.#writeCount(count, following);
  }

  #write(value: unknown): void {
    if (typeof value === "number") this.#writeNumber(value);
    else if (typeof value === "string") {
      const length = Buffer.byteLength(value);
      this.#writeHead(Tag.text, length, length);
      this.#at += this.#draft.write(value, this.#at);
    } else if (typeof value === "boolean") this.#writeCount(value ? Tag.true : Tag.false);
    else if (value === undefined || value === null) this.#writeCount(value === null ? Tag.null : Tag.undefined);
    else if (Buffer.isBuffer(value)) {
      this.#writeHead(Tag.bytes, value.length, value.length);
      this.#draft.set(value, this.#at);
      this.#at += value.length;
    } else if (Array.isArray(value)) {
      this.#writeHead(Tag.list, value.length);
      for (const item of value) this.#write(item);
    } else this.#writeRecord(value as Record<string, unknown>);
  }

  #writeNumber(value: number): void {
    if (Object.is(value & MAX_COUNT, value)) this.#writeHead(Tag.count, value);
    else {
      this.#writeCount(Tag.number);
      this.#at = this.#draft.writeDoubleBE(value, this.#at);
    }
  }

  #writeRecord(record: Record<string, unknown>): void {
    this.#writeCount(Tag.record);
    for (const name in record) {
      const value = record[name];
      if (value === undefined) continue;
      let number = this.#numbers.get(name);
      if (number === undefined) {
        number = this.#names.push(name) - 1;
        this.#numbers.set(name, number);
      }
      this.#writeCount(number);
      this.#write(value);
    }
    this.#writeCount(0);
  }

  #readCount(slab: Buffer): number {
    for (let count = 0, shift = 0; ; shift += 7) {
      const byte = slab[this.#at++] as number;
      count |= (byte & 0x7f) << shift;
      if (byte < 0x80) return count;
    }
  }

  #read(slab: Buffer): unknown {
    const tag = this.#readCount(slab);
    switch (tag) {
      case Tag.count:
        return this.#readCount(slab);
      case Tag.number:
        this.#at += 8;
        return slab.readDoubleBE(this.#at - 8);
      case Tag.text: {
        const length = this.#readCount(slab);
        this.#at += length;
        return slab.toString("utf8", this.#at - length, this.#at);
      }
      case Tag.bytes: {
        const bytes = Buffer.allocUnsafe(this.#readCount(slab));
        for (let i = 0; i < bytes.length; i++) bytes[i] = slab[this.#at++] as number;
        return bytes;
      }
      case Tag.list: {
        const list: unknown[] = [];
        for (let left = this.#readCount(slab); left > 0; left--) list.push(this.#read(slab));
        return list;
      }
      case Tag.record: {
        const record: Record<string, unknown> = {};
        for (let name = this.#readCount(slab); name > 0; name = this.#readCount(slab)) {
          record[this.#names[name] as string] = this.#read(slab);
        }
        return record;
      }
      default:
        return tag === Tag.undefined ? undefined : tag === Tag.null ? null : tag === Tag.true;
    }
  }
}
