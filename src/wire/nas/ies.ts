import { MusterError } from "../../core/errors.ts";
import { join, requireInteger, uintBytes } from "../../crypto/bytes.ts";
import { messageKey, type NasMessage } from "./message.ts";

/** An information element's name, and the shortest and longest value it may have. */
export interface Ie {
  name: string;
  min: number;
  max: number;
}

export const ie = (name: string, min: number, max: number = min): Ie => ({ name, min, max });

export const ABSENT = Buffer.alloc(0);

function sized(kind: Ie, value: Buffer, code: "invalid-argument" | "malformed"): Buffer {
  if (value.length >= kind.min && value.length <= kind.max) return value;
  const allowed = kind.min === kind.max ? kind.min : `${kind.min} to ${kind.max}`;
  throw new MusterError(code, `${kind.name} must be ${allowed} bytes, not ${value.length}`);
}

// The formats of TS 24.007, clause 11.2.1.1. Only LV-E and TLV-E elements may be longer than 255 bytes.
const lengthOctets = (kind: Ie): number => (kind.max > 0xff ? 2 : 1);

const OCTETS = Array.from({ length: 256 }, (_, value) => Buffer.alloc(1, value));

/** Shared, so it is only to be copied. */
export const octet = (name: string, value: number): Buffer => OCTETS[value] ?? uintBytes(name, value, 1);

/** Two half-octet values. The one that a message lists first goes in the low half. */
export function halves(low: number, high: number = 0): Buffer {
  requireInteger("A half-octet value", low, 0xf);
  requireInteger("A half-octet value", high, 0xf);
  return octet("Two half-octet values", (high << 4) | low);
}

export const v = (kind: Ie, value: Buffer): Buffer => sized(kind, value, "invalid-argument");

export function lv(kind: Ie, value: Buffer): Buffer {
  const prefix = lengthOctets(kind);
  const out = Buffer.allocUnsafe(prefix + v(kind, value).length);
  out.set(value, out.writeUIntBE(value.length, 0, prefix));
  return out;
}

export function tlv(iei: number, kind: Ie, value: Buffer | undefined): Buffer {
  return value === undefined ? ABSENT : join(octet("IEI", iei), lv(kind, value));
}

/** The value lengths of a message's TV elements, by IEI. Nothing on the wire tells them from TLV elements. */
export type FixedLengths = Readonly<Record<number, number>>;

/** Reads a message's elements in order. Values are views of the PDU. */
export class IeReader {
  readonly #message: string;
  readonly #pdu: Buffer;
  readonly #fixed: FixedLengths;
  #offset: number;
  #optional: Map<number, Buffer> | undefined;

  constructor(message: string, pdu: Buffer, offset: number, fixed: FixedLengths) {
    this.#message = message;
    this.#pdu = pdu;
    this.#offset = offset;
    this.#fixed = fixed;
  }

  octet(): number {
    return this.#pdu.readUInt8(this.#advance(1));
  }

  halves(): [low: number, high: number] {
    const both = this.octet();
    return [both & 0xf, both >> 4];
  }

  v(kind: Ie): Buffer {
    return this.#take(kind.min);
  }

  lv(kind: Ie): Buffer {
    return sized(kind, this.#prefixed(lengthOctets(kind)), "malformed");
  }

  /** To be called only after the last mandatory element. */
  optional(iei: number, kind: Ie): Buffer | undefined {
    this.finish();
    const value = this.#optional?.get(iei);
    return value && sized(kind, value, "malformed");
  }

  /** Walks the optional elements, known or not (TS 24.007, clause 11.2.4). Of a repeated one, the first counts. */
  finish(): void {
    while (this.#offset < this.#pdu.length) {
      const iei = this.octet();
      if (iei & 0x80) continue; // Types 1 and 2 are a single octet.
      const fixed = this.#fixed[iei];
      const value = fixed === undefined ? this.#prefixed(iei >= 0x70 ? 2 : 1) : this.#take(fixed);
      this.#optional ??= new Map();
      if (!this.#optional.has(iei)) this.#optional.set(iei, value);
    }
  }

  #prefixed(octets: number): Buffer {
    return this.#take(this.#pdu.readUIntBE(this.#advance(octets), octets));
  }

  #take(length: number): Buffer {
    const start = this.#advance(length);
    return this.#pdu.subarray(start, start + length);
  }

  #advance(length: number): number {
    const start = this.#offset;
    if (start + length > this.#pdu.length) throw new MusterError("malformed", `${this.#message} is cut short`);
    this.#offset += length;
    return start;
  }
}

export interface Layout<Fields> {
  write(fields: Fields): Buffer[];
  read(reader: IeReader): Fields;
  fixed?: FixedLengths;
}

/** A message that is `header` and then the elements of `layout`. */
export function defineMessage<Name extends string, Fields extends object>(
  name: Name,
  header: Buffer,
  { write, read, fixed = {} }: Layout<Fields>,
): NasMessage<Name, Fields> {
  const key = messageKey(header);
  return {
    name,
    key,
    encode: (fields) => join(header, ...write(fields)),
    decode(pdu) {
      if (messageKey(pdu) !== key) throw new MusterError("malformed", `The PDU is not a plain ${name}`);
      const reader = new IeReader(name, pdu, header.length, fixed);
      const fields = read(reader);
      reader.finish();
      return Object.assign(fields, { type: name });
    },
  };
}
