import { MusterError } from "../core/errors.ts";

const FILLER = 0xf;
/** Where in a PLMN identity the digits of the MCC and the MNC are. */
const PLMN_ORDER = [0, 1, 2, 4, 5, 3];

export const isImsi = (text: string): boolean => /^\d{6,15}$/.test(text);

/** A number for each IMSI, with a leading 1 that keeps its zeros. */
export function imsiNumber(imsi: string): number {
  let number = 1;
  for (let i = 0; i < imsi.length; i++) number = number * 10 + (imsi.charCodeAt(i) & 0xf);
  return number;
}

const digits = Buffer.alloc(16);

/** One flat string, which `String(number).slice(1)` is not: a million sessions each keep one. */
export function imsiOfNumber(number: number): string {
  let at = digits.length;
  for (let rest = number; rest >= 10; ) {
    const next = Math.floor(rest / 10);
    digits[--at] = 0x30 + rest - 10 * next;
    rest = next;
  }
  return digits.toString("latin1", at);
}

/** Two digits an octet, the first in the low half; an odd count ends with a filler (TS 29.002). */
export function encodeTbcd(digits: string): Buffer {
  if (!/^\d*$/.test(digits)) throw new MusterError("invalid-argument", "Only digits can be encoded as TBCD");
  const bytes = Buffer.allocUnsafe(Math.ceil(digits.length / 2));
  for (let i = 0; i < digits.length; i += 2) {
    const high = i + 1 < digits.length ? digits.charCodeAt(i + 1) & 0xf : FILLER;
    bytes[i / 2] = (high << 4) | (digits.charCodeAt(i) & 0xf);
  }
  return bytes;
}

export function decodeTbcd(bytes: Buffer): string {
  const text = Buffer.allocUnsafe(bytes.length * 2);
  let length = 0;
  for (let i = 0; i < text.length; i++) {
    const digit = ((bytes[i >> 1] ?? 0) >> (i & 1 ? 4 : 0)) & 0xf;
    if (digit <= 9) text[length++] = 0x30 + digit;
    else if (digit !== FILLER || i !== text.length - 1) {
      throw new MusterError("malformed", "A TBCD number holds something other than digits");
    }
  }
  return text.toString("latin1", 0, length);
}

function splitPlmn(plmn: string): { mcc: string; mnc: string } {
  if (!/^\d{5,6}$/.test(plmn)) {
    throw new MusterError("invalid-argument", "A PLMN is 5 or 6 digits, the MCC and then the MNC, such as 00101");
  }
  return { mcc: plmn.slice(0, 3), mnc: plmn.slice(3) };
}

/** TS 24.008, clause 10.5.1.13. The third digit of the MNC, or a filler, shares an octet with the MCC. */
export function encodePlmn(plmn: string): Buffer {
  const { mcc, mnc } = splitPlmn(plmn);
  return Buffer.concat([encodeTbcd(mcc + mnc.slice(2)), encodeTbcd(mnc.slice(0, 2))]);
}

/** Requests come in runs from one network. */
let latest = { id: -1, plmn: "" };

export function decodePlmn(plmnId: Buffer): string {
  if (plmnId.length !== 3) throw new MusterError("malformed", `A PLMN identity is 3 bytes, not ${plmnId.length}`);
  const id = ((plmnId[0] as number) << 16) | ((plmnId[1] as number) << 8) | (plmnId[2] as number);
  if (id === latest.id) return latest.plmn;
  const digit = (at: number): number => ((plmnId[at >> 1] ?? 0) >> (at & 1 ? 4 : 0)) & 0xf;
  let plmn = "";
  for (const at of PLMN_ORDER) {
    if (digit(at) <= 9) plmn += digit(at);
    else if (at !== 3 || digit(at) !== FILLER)
      throw new MusterError("malformed", "A PLMN identity holds something other than digits");
  }
  latest = { id, plmn };
  return plmn;
}

/** TS 23.003, clause 19.2. */
export function realmOf(plmn: string): string {
  const { mcc, mnc } = splitPlmn(plmn);
  return `epc.mnc${mnc.padStart(3, "0")}.mcc${mcc}.3gppnetwork.org`;
}
