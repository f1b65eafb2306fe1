import { timingSafeEqual } from "node:crypto";
import { MusterError } from "../core/errors.ts";
import { witness } from "./witness.ts";

export function requireLength(name: string, bytes: Buffer, length: number): void {
  if (bytes.length !== length) {
    throw new MusterError("invalid-argument", `${name} must be ${length} bytes, not ${bytes.length}`);
  }
}

export function requireInteger(name: string, value: number, max: number): void {
  if (!Number.isInteger(value) || value < 0 || value > max) {
    throw new MusterError("invalid-argument", `${name} must be a whole number from 0 to ${max}`);
  }
}

const MAX_UINT = [0, 1, 2, 3, 4, 5, 6].map((length) => 256 ** length - 1);

/** A number as `length` big-endian bytes, six at most. */
export function uintBytes(name: string, value: number, length: number): Buffer {
  requireInteger(name, value, MAX_UINT[length] ?? 0);
  const bytes = Buffer.allocUnsafe(length);
  bytes.writeUIntBE(value, 0, length);
  return bytes;
}

/** Four big-endian bytes as a signed number. Unlike a Buffer's own methods it is quick, and checks no bounds. */
export const wordAt = (bytes: Buffer, at: number): number =>
  ((bytes[at] as number) << 24) |
  ((bytes[at + 1] as number) << 16) |
  ((bytes[at + 2] as number) << 8) |
  (bytes[at + 3] as number);

export const uint32At = (bytes: Buffer, at: number): number => wordAt(bytes, at) >>> 0;

export function putWord(bytes: Buffer, at: number, word: number): void {
  bytes[at] = word >> 24;
  bytes[at + 1] = word >> 16;
  bytes[at + 2] = word >> 8;
  bytes[at + 3] = word;
}

/** Like `Buffer.concat`, and quicker for a few dozen bytes. */
export function join(...parts: Buffer[]): Buffer {
  let at = 0;
  for (const part of parts) at += part.length;
  const out = Buffer.allocUnsafe(at);
  at = 0;
  for (const part of parts) {
    if (part.length > 32) out.set(part, at);
    else for (let i = 0; i < part.length; i++) out[at + i] = part[i] as number;
    at += part.length;
  }
  return out;
}

export function xor(a: Buffer, b: Buffer): Buffer {
  requireLength("The second operand of XOR", b, a.length);
  const out = Buffer.allocUnsafe(a.length);
  for (let i = 0; i < a.length; i++) out[i] = (a[i] ?? 0) ^ (b[i] ?? 0);
  witness?.({ kind: "xor", inputs: [a, b], output: out });
  return out;
}

/** Constant in time for a given length; lengths are public. */
export function equal(a: Buffer, b: Buffer): boolean {
  return a.length === b.length && timingSafeEqual(a, b);
}
