import { MusterError } from "../../core/errors.ts";
import { isImsi } from "../../wire/identity.ts";
import type { NewSubscriber } from "../store.ts";

/** One subscriber as a key file spells it. */
export type Fields = Partial<Record<"imsi" | "k" | "opc" | "amf" | "sqn", string>>;

/** Only the separation bit, which EPS needs (TS 33.401, clause 6.1.1). */
export const DEFAULT_AMF = 0x8000;

/** No message quotes a value: with columns out of place, any of them may be a key. */
export function toNewSubscriber({ imsi = "", k = "", opc = "", amf, sqn }: Fields): NewSubscriber {
  if (/^\d[\d.]*e\+\d+$/i.test(imsi)) {
    throw invalid("imsi is in scientific notation; a spreadsheet rounded it, so export that column as text");
  }
  if (!isImsi(imsi)) throw invalid("imsi must be 6 to 15 digits");
  return {
    imsi,
    key: { algorithm: "milenage", k: hex("k", k, 32), opc: hex("opc", opc, 32) },
    amf: amf ? hex("amf", amf, 4).readUInt16BE(0) : DEFAULT_AMF,
    sqn: sqn ? parseSqn(sqn) : 0,
  };
}

function invalid(cause: string): MusterError {
  return new MusterError("invalid-input", cause);
}

function hex(name: string, text: string, digits: number): Buffer {
  if (text.length !== digits) throw invalid(`${name} must be ${digits} hex digits, and has ${text.length} characters`);
  if (!/^[0-9a-f]+$/i.test(text)) throw invalid(`${name} has a character that is not a hex digit`);
  return Buffer.from(text, "hex");
}

function parseSqn(text: string): number {
  const sqn = /^(\d+|0x[0-9a-f]+)$/i.test(text) ? Number(text) : Number.NaN;
  if (!(sqn < 2 ** 48)) throw invalid("sqn must be a decimal number, or hex after 0x, below 2^48");
  if (/^0\d{11}$/.test(text) && sqn > 9) {
    throw invalid("sqn could be hex or decimal; write 0x before hex, and decimal without leading zeros");
  }
  return sqn;
}
