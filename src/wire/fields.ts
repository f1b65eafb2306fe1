import { MusterError } from "../core/errors.ts";

/** How a field lies on the wire, for tools that are generated from the definitions. */
export type Shape =
  | { kind: "uint"; bytes: number }
  | { kind: "flag" }
  | { kind: "octets"; length: number }
  | { kind: "bytes" }
  | { kind: "imsi" }
  | { kind: "optional"; of: Shape }
  | { kind: "list"; of: Shape }
  | { kind: "struct"; fields: Record<string, Shape> };

/** One part of a message of Muster's own. Numbers are big-endian; lengths and counts are LEB128. */
export interface Field<T> {
  readonly shape: Shape;
  size(value: T): number;
  /** Returns the offset after what it wrote. */
  write(value: T, to: Buffer, at: number): number;
  read(from: Reader): T;
}

// biome-ignore lint/suspicious/noExplicitAny: a field both takes and gives its type, so `unknown` would fit none
export type Fields = Record<string, Field<any>>;
export type ValueOf<F> = F extends Field<infer T> ? T : never;
type OptionalKeys<F extends Fields> = { [K in keyof F]: undefined extends ValueOf<F[K]> ? K : never }[keyof F];
export type Values<F extends Fields> = { [K in Exclude<keyof F, OptionalKeys<F>>]: ValueOf<F[K]> } & {
  [K in OptionalKeys<F>]?: ValueOf<F[K]>;
};

export class Reader {
  readonly bytes: Buffer;
  at: number;

  constructor(bytes: Buffer, at: number = 0) {
    this.bytes = bytes;
    this.at = at;
  }

  /** Returns where the skipped bytes start. */
  skip(length: number): number {
    if (length > this.bytes.length - this.at) throw new MusterError("malformed", "the message is cut short");
    this.at += length;
    return this.at - length;
  }

  take(length: number): Buffer {
    return this.bytes.subarray(this.skip(length), this.at);
  }

  count(): number {
    let value = 0;
    for (let shift = 0; shift < 28; shift += 7) {
      const byte = this.bytes.readUInt8(this.skip(1));
      value |= (byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
    throw new MusterError("malformed", "a length takes more than four octets");
  }
}

function countSize(count: number): number {
  return count < 0x80 ? 1 : 1 + countSize(count >>> 7);
}

function writeCount(count: number, to: Buffer, at: number): number {
  to[at] = count < 0x80 ? count : 0x80 | (count & 0x7f);
  return count < 0x80 ? at + 1 : writeCount(count >>> 7, to, at + 1);
}

function uint(length: number): Field<number> {
  return {
    shape: { kind: "uint", bytes: length },
    size: (): number => length,
    write: (value: number, to: Buffer, at: number): number => to.writeUIntBE(value, at, length),
    read: (from: Reader): number => from.bytes.readUIntBE(from.skip(length), length),
  };
}

export const u8: Field<number> = uint(1);
export const u16: Field<number> = uint(2);
export const u24: Field<number> = uint(3);
export const u32: Field<number> = uint(4);
export const u48: Field<number> = uint(6);

export const flag: Field<boolean> = {
  shape: { kind: "flag" },
  size: (): number => 1,
  write: (value: boolean, to: Buffer, at: number): number => to.writeUInt8(Number(value), at),
  read(from: Reader): boolean {
    const value = u8.read(from);
    if (value > 1) throw new MusterError("malformed", "a flag is neither 0 nor 1");
    return value === 1;
  },
};

export function octets(length: number): Field<Buffer> {
  return {
    shape: { kind: "octets", length },
    size: (): number => length,
    write(value: Buffer, to: Buffer, at: number): number {
      if (value.length !== length) throw new RangeError(`a field of ${length} octets was given ${value.length}`);
      to.set(value, at);
      return at + length;
    },
    read: (from: Reader): Buffer => from.take(length),
  };
}

/** Any number of octets, behind their length. */
export const bytes: Field<Buffer> = {
  shape: { kind: "bytes" },
  size: (value: Buffer): number => countSize(value.length) + value.length,
  write(value: Buffer, to: Buffer, at: number): number {
    const start = writeCount(value.length, to, at);
    to.set(value, start);
    return start + value.length;
  },
  read: (from: Reader): Buffer => from.take(from.count()),
};

/** Eight octets: the digits in order, filled with 0xf. */
export const imsi: Field<string> = {
  shape: { kind: "imsi" },
  size: (): number => 8,
  write: (value: string, to: Buffer, at: number): number => at + to.write(value.padEnd(16, "f"), at, 8, "hex"),
  read(from: Reader): string {
    const digits = /^(\d{6,15})f+$/.exec(from.bytes.toString("hex", from.skip(8), from.at))?.[1];
    if (!digits) throw new MusterError("malformed", "an IMSI is not 6 to 15 digits");
    return digits;
  },
};

export interface OptionalField<T> extends Field<T | undefined> {
  readonly present: Field<T>;
}

export function optional<T>(present: Field<T>): OptionalField<T> {
  return {
    present,
    shape: { kind: "optional", of: present.shape },
    size: (value: T | undefined): number => (value === undefined ? 1 : 1 + present.size(value)),
    write(value: T | undefined, to: Buffer, at: number): number {
      const next = flag.write(value !== undefined, to, at);
      return value === undefined ? next : present.write(value, to, next);
    },
    read: (from: Reader): T | undefined => (flag.read(from) ? present.read(from) : undefined),
  };
}

export function list<T>(item: Field<T>): Field<T[]> {
  return {
    shape: { kind: "list", of: item.shape },
    size: (values: T[]): number => values.reduce((sum, value) => sum + item.size(value), countSize(values.length)),
    write: (values: T[], to: Buffer, at: number): number =>
      values.reduce((next, value) => item.write(value, to, next), writeCount(values.length, to, at)),
    read(from: Reader): T[] {
      const count = from.count();
      if (count > from.bytes.length - from.at) throw new MusterError("malformed", "a list is cut short");
      const values: T[] = [];
      while (values.length < count) values.push(item.read(from));
      return values;
    },
  };
}

export function struct<F extends Fields>(fields: F): Field<Values<F>> {
  const entries = Object.entries(fields).map(([name, field]) => ({ name, field }));
  return {
    shape: { kind: "struct", fields: Object.fromEntries(entries.map(({ name, field }) => [name, field.shape])) },
    size(value: Record<string, unknown>): number {
      let size = 0;
      for (const { name, field } of entries) size += field.size(value[name]);
      return size;
    },
    write(value: Record<string, unknown>, to: Buffer, at: number): number {
      let next = at;
      for (const { name, field } of entries) next = field.write(value[name], to, next);
      return next;
    },
    read(from: Reader): Values<F> {
      const value: Record<string, unknown> = {};
      for (const { name, field } of entries) {
        const item = field.read(from);
        if (item !== undefined) value[name] = item;
      }
      return value as Values<F>;
    },
  };
}

/** Leaves `offset` octets free at the start, for a header. */
export function pack<T>(field: Field<T>, value: T, offset: number = 0): Buffer {
  const packed = Buffer.allocUnsafe(offset + field.size(value));
  field.write(value, packed, offset);
  return packed;
}

export function unpack<T>(field: Field<T>, packed: Buffer, offset: number = 0): T {
  const reader = new Reader(packed, offset);
  const value = field.read(reader);
  if (reader.at !== packed.length) throw new MusterError("malformed", "the message has octets left over");
  return value;
}
