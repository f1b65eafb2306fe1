import { hash } from "node:crypto";
import { requireInteger } from "./bytes.ts";

const BLOCK = 64;
const DIGEST = 32;
const PREFIX = 4;
const NUMBER = 6;

const scratch = Buffer.alloc(2048);
const outer = Buffer.alloc(BLOCK + DIGEST);

// A digest as a string ("binary" is Latin-1) costs half as much as one in an ArrayBuffer of its own.
const digest = (data: Buffer): string => hash("sha256", data, "binary");

/** Room for the inner pad and then `length` bytes of message. */
const innerFor = (length: number): Buffer =>
  BLOCK + length <= scratch.length ? scratch.subarray(0, BLOCK + length) : Buffer.alloc(BLOCK + length);

/** RFC 2104 as two one-shot hashes, which is quicker than `createHmac` for short messages. */
function finishHmac(key: Buffer, inner: Buffer): Buffer {
  const short = key.length > BLOCK ? sha256(key) : key;
  for (let i = 0; i < BLOCK; i++) {
    const octet = i < short.length ? (short[i] ?? 0) : 0;
    inner[i] = octet ^ 0x36;
    outer[i] = octet ^ 0x5c;
  }
  outer.write(digest(inner), BLOCK, "latin1");
  return Buffer.from(digest(outer), "latin1");
}

export function sha256(...parts: Buffer[]): Buffer {
  return Buffer.from(digest(parts.length === 1 && parts[0] ? parts[0] : Buffer.concat(parts)), "latin1");
}

/** HMAC-SHA-256. */
export function hmac(key: Buffer, data: Buffer): Buffer {
  const inner = innerFor(data.length);
  inner.set(data, BLOCK);
  return finishHmac(key, inner);
}

type Field = Buffer | string | number;

function sizeOf(field: Field): number {
  if (typeof field === "number") return NUMBER;
  return typeof field === "string" ? Buffer.byteLength(field) : field.length;
}

function writeField(out: Buffer, offset: number, field: Field): number {
  const size = sizeOf(field);
  const start = out.writeUInt32BE(size, offset);
  if (typeof field === "number") {
    requireInteger("A hashed number", field, 2 ** 48 - 1);
    out.writeUIntBE(field, start, NUMBER);
  } else if (typeof field === "string") out.write(field, start);
  else out.set(field, start);
  return start + size;
}

/** HMAC-SHA-256 over the label and the fields, each behind a four-byte length. Text is UTF-8; a number is six bytes. */
export function prf(key: Buffer, label: string, ...fields: Field[]): Buffer {
  let length = PREFIX + sizeOf(label);
  for (const field of fields) length += PREFIX + sizeOf(field);
  const inner = innerFor(length);
  let offset = writeField(inner, BLOCK, label);
  for (const field of fields) offset = writeField(inner, offset, field);
  return finishHmac(key, inner);
}

export function prf128(key: Buffer, label: string, ...fields: Field[]): Buffer {
  return prf(key, label, ...fields).subarray(0, 16);
}
