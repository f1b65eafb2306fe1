import { hash } from "node:crypto";
import { join, requireInteger } from "./bytes.ts";
import { counted } from "./operations.ts";
import { witness } from "./witness.ts";

const BLOCK = 64;
const DIGEST = 32;
const PREFIX = 4;
const NUMBER = 6;

const scratch = Buffer.alloc(2048);
const outer = Buffer.alloc(BLOCK + DIGEST);
const innerPad = new Int32Array(scratch.buffer, scratch.byteOffset, BLOCK / 4);
const outerPad = new Int32Array(outer.buffer, outer.byteOffset, BLOCK / 4);

// A digest as a string ("binary" is Latin-1) costs half as much as one in an ArrayBuffer of its own.
function digest(data: Buffer, out: Buffer = Buffer.allocUnsafe(DIGEST), at: number = 0): Buffer {
  const text = hash("sha256", data, "binary");
  for (let i = 0, end = out.length - at; i < end; i++) out[at + i] = text.charCodeAt(i);
  return out;
}

const views = new Array<Buffer>(scratch.length);

/** Room for the inner pad and then `length` bytes of message. */
function innerFor(length: number): Buffer {
  if (BLOCK + length > scratch.length) return Buffer.alloc(BLOCK + length);
  views[length] ??= scratch.subarray(0, BLOCK + length);
  return views[length];
}

/** RFC 2104 as two one-shot hashes, which is quicker than `createHmac` for short messages. */
function finishHmac(key: Buffer, inner: Buffer, length: number = DIGEST): Buffer {
  if (counted) counted.hmac++;
  for (let i = 0; i < BLOCK / 4; i++) innerPad[i] = 0;
  scratch.set(key.length > BLOCK ? sha256(key) : key);
  for (let i = 0; i < BLOCK / 4; i++) {
    const word = innerPad[i] as number;
    innerPad[i] = word ^ 0x36363636;
    outerPad[i] = word ^ 0x5c5c5c5c;
  }
  if (inner !== views[inner.length - BLOCK]) scratch.copy(inner, 0, 0, BLOCK);
  return digest(digest(inner, outer, BLOCK), Buffer.allocUnsafe(length));
}

export function sha256(...parts: Buffer[]): Buffer {
  if (counted) counted.sha256++;
  const output = digest(parts.length === 1 && parts[0] ? parts[0] : join(...parts));
  witness?.({ kind: "hash", inputs: parts, output });
  return output;
}

/** Walks a hash chain: `steps` times, the value becomes the first 16 bytes of SHA-256 over the prefix and itself. */
export function sha256Chain(prefix: Buffer, start: Buffer, steps: number): Buffer {
  if (witness || steps < 2 || start.length !== 16) {
    let value = start;
    for (let done = 0; done < steps; done++) value = sha256(prefix, value).subarray(0, 16);
    return value;
  }
  if (counted) counted.sha256 += steps;
  const data = join(prefix, start);
  for (let done = 0; done < steps; done++) digest(data, data, prefix.length);
  return data.subarray(prefix.length);
}

/** HMAC-SHA-256. */
export function hmac(key: Buffer, data: Buffer): Buffer {
  const inner = innerFor(data.length);
  inner.set(data, BLOCK);
  const output = finishHmac(key, inner);
  witness?.({ kind: "mac", inputs: [key, data], output });
  return output;
}

type Field = Buffer | string | number;

/** Labels and IMSIs are ASCII, and a loop writes them sooner than a call into Node. Returns -1 for other text. */
function writeAscii(out: Buffer, start: number, text: string): number {
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i);
    if (code > 0x7f) return -1;
    out[start + i] = code;
  }
  return text.length;
}

function writeField(out: Buffer, offset: number, field: Field): number {
  const start = offset + PREFIX;
  let size = NUMBER;
  if (typeof field === "number") {
    requireInteger("A hashed number", field, 2 ** 48 - 1);
    out.writeUIntBE(field, start, NUMBER);
  } else if (typeof field === "string") {
    size = writeAscii(out, start, field);
    if (size < 0) size = out.write(field, start);
  } else {
    size = field.length;
    out.set(field, start);
  }
  out.writeUInt32BE(size, offset);
  return start + size;
}

/** UTF-8 takes at most three bytes a UTF-16 unit. */
const roomFor = (field: Field): number =>
  PREFIX + (typeof field === "number" ? NUMBER : typeof field === "string" ? 3 * field.length : field.length);

function prfOver(key: Buffer, label: string, fields: Field[], length: number): Buffer {
  let room = BLOCK + roomFor(label);
  for (const field of fields) room += roomFor(field);
  const out = room <= scratch.length ? scratch : Buffer.alloc(room);
  let end = writeField(out, BLOCK, label);
  for (const field of fields) end = writeField(out, end, field);
  const inner = out === scratch ? innerFor(end - BLOCK) : out.subarray(0, end);
  if (!witness) return finishHmac(key, inner, length);
  const output = finishHmac(key, inner);
  witness({ kind: "mac", inputs: [key, ...fields.filter((field) => typeof field === "object")], output, label });
  return output.subarray(0, length);
}

/** HMAC-SHA-256 over the label and the fields, each behind a four-byte length. Text is UTF-8; a number is six bytes. */
export function prf(key: Buffer, label: string, ...fields: Field[]): Buffer {
  return prfOver(key, label, fields, DIGEST);
}

/** The first `length` bytes of `prf`. */
export function shortPrf(length: number, key: Buffer, label: string, ...fields: Field[]): Buffer {
  return prfOver(key, label, fields, length);
}

export function prf128(key: Buffer, label: string, ...fields: Field[]): Buffer {
  return prfOver(key, label, fields, 16);
}
