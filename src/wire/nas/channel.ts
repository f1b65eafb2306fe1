import { MusterError } from "../../core/errors.ts";
import { AES_ALGORITHM } from "./capability.ts";
import { EsmDataTransport } from "./esm.ts";
import { headerType, NasSecurity, SecurityHeader } from "./security.ts";

export const MAX_DATA_BYTES = 60_000;

/** The plain message, if the PDU is genuine and has the header type, which the standard's MAC leaves out. */
export function openAs(security: NasSecurity, type: number, pdu: Buffer): Buffer | undefined {
  return headerType(pdu) === type ? security.unprotect(pdu) : undefined;
}

/** The context of a session whose protocol has confirmed the key itself. The algorithms are 128-EEA2 and 128-EIA2. */
export const keysOnly = (kasme: Buffer, side: "device" | "serving"): NasSecurity =>
  new NasSecurity(kasme, side, AES_ALGORITHM, false);

export const secretOf = (security: NasSecurity): Buffer => security.derive("session secret");

export function protectData(security: NasSecurity, data: Uint8Array | string): Buffer {
  const bytes = Buffer.from(data as Uint8Array);
  if (bytes.length > MAX_DATA_BYTES) {
    throw new MusterError("limit-exceeded", `a message holds up to ${MAX_DATA_BYTES} bytes, not ${bytes.length}`);
  }
  return security.protect(EsmDataTransport.encode({ data: bytes }), SecurityHeader.ciphered);
}
