import { isUtf8 } from "node:buffer";
import { MusterError } from "../../core/errors.ts";
import { uint32At } from "../../crypto/bytes.ts";
import { type AvpDefinition, type Avps, DICTIONARY, type RawAvp, ResultCode, VENDOR_3GPP } from "./dictionary.ts";
import { DiameterError } from "./error.ts";
import { decodeIpAddress, encodeIpAddress } from "./ip-address.ts";

export { DiameterError };

export const HEADER_BYTES = 20;
export const MAX_MESSAGE_BYTES = 1 << 20;
/** How many grouped AVPs may lie one inside another. S6a needs five. */
export const MAX_NESTING = 16;

export interface DiameterHeader {
  command: number;
  applicationId: number;
  request: boolean;
  proxiable?: boolean;
  error?: boolean;
  /** The T flag: this request may have been sent before. Decoding leaves it out when it is clear. */
  retransmitted?: boolean;
  hopByHop: number;
  endToEnd: number;
}

export interface DiameterMessage extends DiameterHeader {
  avps: Avps;
}

const VERSION = 1;
const REQUEST = 0x80;
const PROXIABLE = 0x40;
const ERROR = 0x20;
const RETRANSMITTED = 0x10;
const VENDOR = 0x80;
const MANDATORY = 0x40;
/** A Failed-AVP quotes no more than this of the offending value. */
const MAX_QUOTED_BYTES = 256;
const MAX_REMEMBERED_BYTES = 64;

/** `latest` is the last short ASCII value that was read, and `latestBytes` starts with its bytes. */
type Entry = AvpDefinition & { key: string; latest: string; latestBytes: Uint8Array };
/** What decoding does with a bad value; `keep` puts it in `other`. Unless it throws, it stops at a bad length. */
type Faults = "throw" | "keep" | "skip";
type Fields = Record<string, unknown> & { other?: RawAvp[] };

const byKey = new Map<string, Entry>();
const codes = 1 + Math.max(...Object.values(DICTIONARY).map(({ code }) => code));
const ietfByCode = new Array<Entry | undefined>(codes).fill(undefined);
const tgppByCode = new Array<Entry | undefined>(codes).fill(undefined);
for (const [key, definition] of Object.entries(DICTIONARY)) {
  // One shape for all, which keeps reading them quick.
  const { name, code, vendor, mandatory, type, occurs } = definition as AvpDefinition;
  const latestBytes = new Uint8Array(type === "text" ? MAX_REMEMBERED_BYTES : 0);
  const entry = { key, name, code, vendor, mandatory, type, occurs, latest: "", latestBytes } as Entry;
  byKey.set(key, entry);
  (entry.vendor ? tgppByCode : ietfByCode)[entry.code] = entry;
}

function entryOf(code: number, vendor: number): Entry | undefined {
  if (code >= codes) return undefined;
  return vendor === 0 ? ietfByCode[code] : vendor === VENDOR_3GPP ? tgppByCode[code] : undefined;
}

// Encoding never yields, so every message is built here and then copied out at its true size.
const scratch = Buffer.allocUnsafeSlow(MAX_MESSAGE_BYTES);
const view = new DataView(scratch.buffer, scratch.byteOffset, scratch.length);

function ensureRoom(end: number): void {
  if (end > MAX_MESSAGE_BYTES) {
    throw new MusterError("limit-exceeded", `a Diameter message may not exceed ${MAX_MESSAGE_BYTES} bytes`);
  }
}

function writeBytes(bytes: Buffer, at: number): number {
  ensureRoom(at + bytes.length);
  scratch.set(bytes, at);
  return at + bytes.length;
}

function writeText(text: string, at: number): number {
  // UTF-8 takes at most three bytes a UTF-16 unit, so only long text needs measuring.
  if (at + 3 * text.length > MAX_MESSAGE_BYTES) ensureRoom(at + Buffer.byteLength(text));
  return at + scratch.write(text, at);
}

function writeValue(definition: AvpDefinition, value: unknown, at: number): number {
  switch (definition.type) {
    case "u32":
      if ((value as number) >>> 0 !== value) {
        throw new MusterError("invalid-argument", `${definition.name} must be an unsigned 32-bit integer`);
      }
      ensureRoom(at + 4);
      view.setUint32(at, value as number);
      return at + 4;
    case "text":
      return writeText(value as string, at);
    case "octets":
      return writeBytes(value as Buffer, at);
    case "address":
      return writeBytes(encodeIpAddress(value as string), at);
    case "grouped":
      return writeAvps(value as Fields, at);
  }
}

/** Writes the header and the padding around a value that ends at `end`. */
function finishAvp({ code, vendor, mandatory }: Omit<RawAvp, "data">, start: number, end: number): number {
  view.setUint32(start, code);
  view.setUint32(start + 4, end - start);
  scratch[start + 4] = (vendor ? VENDOR : 0) | (mandatory ? MANDATORY : 0);
  if (vendor) view.setUint32(start + 8, vendor);
  let at = end;
  while (at & 3) scratch[at++] = 0;
  return at;
}

function writeAvp(entry: Entry, value: unknown, at: number): number {
  return finishAvp(entry, at, writeValue(entry, value, at + (entry.vendor ? 12 : 8)));
}

const SESSION_ID = byKey.get("sessionId") as Entry;

function writeAvps(avps: Fields, start: number): number {
  ensureRoom(start);
  let at = avps.sessionId === undefined ? start : writeAvp(SESSION_ID, avps.sessionId, start);
  for (const key in avps) {
    const value = avps[key];
    if (value === undefined || key === "sessionId") continue;
    const entry = byKey.get(key);
    if (entry?.occurs === "many") {
      for (const item of value as unknown[]) at = writeAvp(entry, item, at);
    } else if (entry) {
      at = writeAvp(entry, value, at);
    } else if (key === "other") {
      for (const raw of value as RawAvp[]) at = finishAvp(raw, at, writeBytes(raw.data, at + (raw.vendor ? 12 : 8)));
    } else {
      throw new MusterError("invalid-argument", `the Diameter dictionary has no AVP "${key}"`);
    }
  }
  return at;
}

export function encodeMessage(message: DiameterMessage): Buffer {
  const length = writeAvps(message.avps, HEADER_BYTES);
  view.setUint32(0, length);
  scratch[0] = VERSION;
  view.setUint32(4, message.command);
  scratch[4] = (message.request ? REQUEST : 0) | (message.proxiable ? PROXIABLE : 0) | (message.error ? ERROR : 0);
  if (message.retransmitted) scratch[4] |= RETRANSMITTED;
  view.setUint32(8, message.applicationId);
  view.setUint32(12, message.hopByHop);
  view.setUint32(16, message.endToEnd);
  const bytes = Buffer.allocUnsafe(length);
  scratch.copy(bytes, 0, 0, length);
  return bytes;
}

/** The length that the four bytes at `at` announce, once it and the version are acceptable. */
export function messageLength(bytes: Buffer, at: number): number {
  if (bytes[at] !== VERSION) {
    throw new DiameterError(ResultCode.unsupportedVersion, `not Diameter: the version is ${bytes[at]}, not ${VERSION}`);
  }
  const length = uint32At(bytes, at) & 0xffffff;
  if (length < HEADER_BYTES || length > MAX_MESSAGE_BYTES) {
    throw new DiameterError(
      ResultCode.invalidMessageLength,
      `a Diameter message has ${HEADER_BYTES} to ${MAX_MESSAGE_BYTES} bytes, not ${length}`,
    );
  }
  return length;
}

/** Reads the fixed fields, and leaves checking the version and the length to `decodeMessage`. */
export function decodeHeader(bytes: Buffer): DiameterHeader {
  if (bytes.length < HEADER_BYTES) {
    throw new DiameterError(ResultCode.invalidMessageLength, `${bytes.length} bytes are too few for a Diameter header`);
  }
  const flags = bytes[4] as number;
  const header: DiameterHeader = {
    command: uint32At(bytes, 4) & 0xffffff,
    applicationId: uint32At(bytes, 8),
    request: (flags & REQUEST) !== 0,
    proxiable: (flags & PROXIABLE) !== 0,
    error: (flags & ERROR) !== 0,
    hopByHop: uint32At(bytes, 12),
    endToEnd: uint32At(bytes, 16),
  };
  if (flags & RETRANSMITTED) header.retransmitted = true;
  return header;
}

/** Hosts and realms repeat from one message to the next, and comparing costs less than making a string. */
function readText(entry: Entry, bytes: Buffer, start: number, end: number): string | undefined {
  const { latest, latestBytes } = entry;
  const length = end - start;
  if (latest.length === length) {
    let at = length - 1;
    while (at >= 0 && latestBytes[at] === bytes[start + at]) at--;
    if (at < 0) return latest;
  }
  const text = bytes.toString("utf8", start, end);
  if (text.includes("\ufffd")) return isUtf8(bytes.subarray(start, end)) ? text : undefined;
  if (text.length === length && length <= MAX_REMEMBERED_BYTES) {
    entry.latest = text;
    for (let at = 0; at < length; at++) latestBytes[at] = bytes[start + at] as number;
  }
  return text;
}

/** Undefined when the bytes are no value of the AVP's type. */
function readValue(entry: Entry, bytes: Buffer, start: number, end: number, depth: number, faults: Faults): unknown {
  switch (entry.type) {
    case "u32":
      return end - start === 4 ? uint32At(bytes, start) : undefined;
    case "text":
      return readText(entry, bytes, start, end);
    case "octets":
      return bytes.subarray(start, end);
    case "address":
      return decodeIpAddress(bytes.subarray(start, end));
    case "grouped":
      // Failed-AVP quotes what was wrong with a request, so its contents need not be valid.
      return depth < MAX_NESTING
        ? readAvps(bytes, start, end, depth + 1, entry.key === "failedAvp" ? "keep" : faults)
        : undefined;
  }
}

export function faultIn(raw: RawAvp, resultCode: number, message: string): DiameterError {
  const data = raw.data.length > MAX_QUOTED_BYTES ? Buffer.alloc(0) : raw.data;
  return new DiameterError(resultCode, message, { failedAvp: { other: [{ ...raw, data }] } });
}

function refusal(entry: Entry, raw: RawAvp, repeated: boolean): DiameterError {
  if (repeated) return faultIn(raw, ResultCode.avpOccursTooManyTimes, `${entry.name} occurs more than once`);
  if (entry.type === "u32") {
    return faultIn(raw, ResultCode.invalidAvpLength, `${entry.name} has ${raw.data.length} bytes, not 4`);
  }
  const fault =
    entry.type === "grouped"
      ? `is nested more than ${MAX_NESTING} deep`
      : `is not ${entry.type === "text" ? "UTF-8" : "an IP address"}`;
  return faultIn(raw, ResultCode.invalidAvpValue, `${entry.name} ${fault}`);
}

function readAvps(bytes: Buffer, start: number, end: number, depth: number, faults: Faults): Avps {
  const avps: Fields = {};
  let at = start;
  while (at + 8 <= end) {
    const code = uint32At(bytes, at);
    const flags = bytes[at + 4] as number;
    const mandatory = (flags & MANDATORY) !== 0;
    const from = at + (flags & VENDOR ? 12 : 8);
    const to = at + (uint32At(bytes, at + 4) & 0xffffff);
    const vendor = flags & VENDOR && from <= end ? uint32At(bytes, at + 8) : 0;
    const entry = entryOf(code, vendor);
    if (to < from || to > end) {
      if (faults !== "throw") break;
      const raw = { code, vendor, mandatory, data: Buffer.alloc(entry?.type === "u32" ? 4 : 0) };
      throw faultIn(
        raw,
        ResultCode.invalidAvpLength,
        `${entry?.name ?? `AVP ${code}`} cannot be ${to - at} bytes long`,
      );
    }
    at = (to + 3) & ~3;

    const value = entry && readValue(entry, bytes, from, to, depth, faults);
    if (entry && value !== undefined) {
      const earlier = avps[entry.key];
      if (earlier === undefined) {
        avps[entry.key] = entry.occurs === "many" ? [value] : value;
        continue;
      }
      if (entry.occurs === "many") {
        (earlier as unknown[]).push(value);
        continue;
      }
    }
    const raw = { code, vendor, mandatory, data: bytes.subarray(from, to) };
    if (entry && (value === undefined || entry.occurs === "one")) {
      if (faults === "throw") throw refusal(entry, raw, value !== undefined);
      if (faults === "skip") continue;
    }
    avps.other ??= [];
    avps.other.push(raw);
  }
  if (faults === "throw" && at < end)
    throw new DiameterError(ResultCode.invalidAvpLength, `${end - at} bytes follow the last AVP`);
  return avps as Avps;
}

/** Throws only DiameterError. Buffers in the result are views of `bytes`. */
export function decodeMessage(bytes: Buffer): DiameterMessage {
  const { command, applicationId, request, proxiable, error, retransmitted, hopByHop, endToEnd } = decodeHeader(bytes);
  const length = messageLength(bytes, 0);
  if (length !== bytes.length) {
    throw new DiameterError(ResultCode.invalidMessageLength, `a message of ${bytes.length} bytes announces ${length}`);
  }
  const avps = readAvps(bytes, HEADER_BYTES, length, 0, "throw");
  const message: DiameterMessage = { command, applicationId, request, proxiable, error, hopByHop, endToEnd, avps };
  if (retransmitted) message.retransmitted = true;
  return message;
}

export function inDictionary({ code, vendor }: RawAvp): boolean {
  return entryOf(code, vendor) !== undefined;
}

/** Whether an answer has Result-Code 2001. It steps over the other AVPs without decoding them. */
export function reportsSuccess(answer: Buffer): boolean {
  for (let at = HEADER_BYTES; at + 12 <= answer.length; ) {
    if (uint32At(answer, at) === DICTIONARY.resultCode.code && !((answer[at + 4] as number) & VENDOR)) {
      return uint32At(answer, at + 8) === ResultCode.success;
    }
    at += Math.max(8, ((uint32At(answer, at + 4) & 0xffffff) + 3) & ~3);
  }
  return false;
}

/** Whatever can be read of a message's AVPs, however damaged they are. */
export function salvageAvps(bytes: Buffer): Avps {
  return readAvps(bytes, HEADER_BYTES, Math.min(bytes.length, MAX_MESSAGE_BYTES), 0, "skip");
}
