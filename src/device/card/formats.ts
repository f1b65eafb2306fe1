import { MusterError } from "../../core/errors.ts";
import type { UsimAnswer } from "../../crypto/usim.ts";
import { decodeTbcd, encodeTbcd, isImsi } from "../../wire/identity.ts";

/** File identifiers (ETSI TS 102 221, clause 13; TS 31.102, clause 4.2.2). */
export const FILE = { mf: 0x3f00, dir: 0x2f00, iccid: 0x2fe2, imsi: 0x6f07 } as const;
export const TAG = { aid: 0x4f, application: 0x61, fcp: 0x62, size: 0x80, descriptor: 0x82, pins: 0xc6 } as const;
/** How the identifier of every USIM application starts (ETSI TS 101 220, annex E). */
export const USIM_AID = Buffer.from("a0000000871002", "hex");
/** The key reference of the first application's PIN. */
export const PIN1 = 0x01;
/** AUTHENTICATE's P2 for the 3G, EPS and 5G security context. */
export const AKA_CONTEXT = 0x81;

const SUCCESS = 0xdb;
const SYNC_FAILURE = 0xdc;
const PADDING = 0xff;

export const lv = (value: Buffer): Buffer => Buffer.concat([Buffer.of(value.length), value]);

/** For values below 128 bytes. */
export const tlv = (tag: number, ...parts: Buffer[]): Buffer =>
  Buffer.concat([Buffer.of(tag), lv(Buffer.concat(parts))]);

/** The BER-TLV objects in `bytes`, up to the padding or to the first that is cut short. */
export function* objects(bytes: Buffer): Generator<{ tag: number; value: Buffer }> {
  let at = 0;
  const next = (): number => bytes[at++] ?? 0;
  while (at < bytes.length && bytes[at] !== PADDING) {
    let tag = next();
    for (let more = (tag & 0x1f) === 0x1f; more; more = (tag & 0x80) !== 0) tag = (tag << 8) | next();
    let length = next();
    if (length === 0x81) length = next();
    else if (length === 0x82) length = (next() << 8) | next();
    else if (length >= 0x80) return;
    if (at + length > bytes.length) return;
    yield { tag, value: bytes.subarray(at, at + length) };
    at += length;
  }
}

/** The value at the end of a path of nested tags. */
export function find(bytes: Buffer, ...path: number[]): Buffer | undefined {
  const [first, ...rest] = path;
  if (first === undefined) return bytes;
  for (const { tag, value } of objects(bytes)) if (tag === first) return find(value, ...rest);
  return undefined;
}

/** Which PIN guards an application: its own, or the universal one in its place (ETSI TS 102 221, clause 9.5.2). */
export function pinReference(fcp: Buffer): number {
  const template = find(fcp, TAG.fcp, TAG.pins) ?? Buffer.alloc(0);
  const enabled = find(template, 0x90)?.[0] ?? 0;
  const references = [...objects(template)].filter(({ tag }) => tag === 0x83).map(({ value }) => value[0] ?? 0);
  const isFirstLevel = (reference: number): boolean => (reference >= 1 && reference <= 8) || reference === 0x11;
  const usable = references.filter((reference, i) => isFirstLevel(reference) && enabled & (0x80 >> i));
  return usable.find((reference) => reference !== 0x11) ?? usable[0] ?? PIN1;
}

export function encodePin(pin: string): Buffer {
  if (typeof pin !== "string" || !/^\d{4,8}$/.test(pin)) {
    throw new MusterError("invalid-argument", "A PIN is a string of 4 to 8 digits");
  }
  return Buffer.from(pin.padEnd(8, "\xff"), "latin1");
}

/** EF.IMSI: a length, then the digits after a half octet that says whether their count is odd. */
export function encodeImsiFile(imsi: string): Buffer {
  if (!isImsi(imsi)) throw new MusterError("invalid-argument", "An IMSI is 6 to 15 digits");
  const file = Buffer.alloc(9, PADDING);
  lv(encodeTbcd((imsi.length % 2 ? "9" : "1") + imsi)).copy(file);
  return file;
}

export function decodeImsiFile(file: Buffer): string {
  const length = file[0] ?? 0;
  const digits = file.subarray(1, 1 + length);
  // Some cards count the padding in the length.
  const end = digits.includes(PADDING) ? digits.indexOf(PADDING) : length;
  let imsi = "";
  try {
    if (digits.length === length) imsi = decodeTbcd(digits.subarray(0, end)).slice(1);
  } catch {
    // Refused below, in the card's terms.
  }
  if (!isImsi(imsi)) throw new MusterError("unsupported-card", "The SIM card holds no valid IMSI: it may be blank");
  return imsi;
}

/** TS 31.102, clause 7.1.2.1. A MAC failure has a status word and no data. */
export function encodeAnswer(answer: Exclude<UsimAnswer, { result: "mac-failure" }>, kc?: Buffer): Buffer {
  if (answer.result === "sync-failure") return tlv(SYNC_FAILURE, answer.auts);
  return Buffer.concat([Buffer.of(SUCCESS), ...[answer.res, answer.ck, answer.ik, ...(kc ? [kc] : [])].map(lv)]);
}

export function decodeAnswer(data: Buffer): UsimAnswer {
  const malformed = (): Error => new MusterError("malformed", "The SIM card's answer to AUTHENTICATE is malformed");
  let at = 1;
  const field = (min: number, max: number): Buffer => {
    const length = data[at] ?? 0;
    at += 1 + length;
    if (length < min || length > max || at > data.length) throw malformed();
    return data.subarray(at - length, at);
  };
  if (data[0] === SYNC_FAILURE) return { result: "sync-failure", auts: field(14, 14) };
  if (data[0] !== SUCCESS) throw malformed();
  // The Kc that may follow is for GSM.
  return { result: "ok", res: field(4, 16), ck: field(16, 16), ik: field(16, 16) };
}
