import { MusterError } from "../../core/errors.ts";
import { requireLength } from "../../crypto/bytes.ts";
import { decodeTbcd, encodeTbcd, isImsi } from "../identity.ts";

/** A GUTI is 10 bytes: PLMN, MME group, MME code and M-TMSI. An `imei` of 16 digits is an IMEISV. */
export type MobileIdentity = { imsi: string } | { guti: Buffer } | { imei: string };

type Kind = "imsi" | "imei" | "imeisv" | "guti";

/** The two identity elements share a layout, but number their types differently. */
type Numbering = Partial<Record<Kind, number>>;

/** TS 24.301, clause 9.9.3.12. */
export const EPS_IDENTITY: Numbering = { imsi: 1, imei: 3, guti: 6 };
/** TS 24.008, clause 10.5.1.4. */
export const CLASSIC_IDENTITY: Numbering = { imsi: 1, imei: 2, imeisv: 3 };
export const IMEISV_IDENTITY: Numbering = { imeisv: 3 };

const ODD = 0x08;

function typeOf(numbering: Numbering, kind: Kind): number {
  const type = numbering[kind];
  if (type === undefined) throw new MusterError("invalid-argument", `This message carries no ${kind.toUpperCase()}`);
  return type;
}

function encodeDigits(type: number, digits: string): Buffer {
  // The type takes the place of a leading digit.
  const value = encodeTbcd(`0${digits}`);
  value[0] = (value[0] ?? 0) | (digits.length % 2 ? ODD : 0) | type;
  return value;
}

export function encodeIdentity(numbering: Numbering, identity: MobileIdentity): Buffer {
  if ("imsi" in identity) {
    if (!isImsi(identity.imsi)) throw new MusterError("invalid-argument", "An IMSI is 6 to 15 digits");
    return encodeDigits(typeOf(numbering, "imsi"), identity.imsi);
  }
  if ("guti" in identity) {
    requireLength("A GUTI", identity.guti, 10);
    return Buffer.concat([Buffer.of(0xf0 | typeOf(numbering, "guti")), identity.guti]);
  }
  if (!/^\d{15,16}$/.test(identity.imei)) {
    throw new MusterError("invalid-argument", "An IMEI is 15 digits, and an IMEISV 16");
  }
  return encodeDigits(typeOf(numbering, identity.imei.length === 15 ? "imei" : "imeisv"), identity.imei);
}

export function decodeIdentity(numbering: Numbering, value: Buffer): MobileIdentity {
  const first = value[0] ?? 0;
  const type = first & 0x07;
  if (type === numbering.guti) {
    if (value.length === 11) return { guti: value.subarray(1) };
  } else if (first >> 4 <= 9) {
    const digits = (first >> 4) + decodeTbcd(value.subarray(1));
    if (type === numbering.imsi && isImsi(digits)) return { imsi: digits };
    if (type === numbering.imei && digits.length === 15) return { imei: digits };
    if (type === numbering.imeisv && digits.length === 16) return { imei: digits };
  }
  throw new MusterError("malformed", `A mobile identity of type ${type} and ${value.length} bytes is not understood`);
}
