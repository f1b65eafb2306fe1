import { MusterError } from "../core/errors.ts";

const FILLER = 0xf;

export const isImsi = (text: string): boolean => /^\d{6,15}$/.test(text);

/** A number for each IMSI, with a leading 1 that keeps its zeros. */
export const imsiNumber = (imsi: string): number => 10 ** imsi.length + Number(imsi);
export const imsiOfNumber = (number: number): string => String(number).slice(1);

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

export function decodePlmn(plmnId: Buffer): string {
  if (plmnId.length !== 3) throw new MusterError("malformed", `A PLMN identity is 3 bytes, not ${plmnId.length}`);
  const head = decodeTbcd(plmnId.subarray(0, 2));
  const tail = decodeTbcd(plmnId.subarray(2));
  if (tail.length !== 2) throw new MusterError("malformed", "The MNC of a PLMN identity is too short");
  return head.slice(0, 3) + tail + head.slice(3);
}

/** TS 23.003, clause 19.2. */
export function realmOf(plmn: string): string {
  const { mcc, mnc } = splitPlmn(plmn);
  return `epc.mnc${mnc.padStart(3, "0")}.mcc${mcc}.3gppnetwork.org`;
}
