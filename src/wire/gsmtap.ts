import { MusterError } from "../core/errors.ts";
import { requireInteger } from "../crypto/bytes.ts";
import { headerType, isProtected, SecurityHeader } from "./nas/security.ts";

export const GSMTAP_PORT = 4729;

const VERSION = 2;
const HEADER = 16;
const TYPE_LTE_NAS = 0x12;
const SUB_TYPE = { plain: 0, securityHeader: 1, opaque: 2 };
const ARFCN_UPLINK = 0x4000;
const AT = { version: 0, words: 1, type: 2, arfcn: 4, frameNumber: 8, subType: 12 };

export interface GsmtapFrame {
  /** Tells devices apart. It travels as the 32-bit frame number. */
  device: number;
  uplink: boolean;
  pdu: Buffer;
}

/**
 * Wireshark takes ciphertext that starts like a NAS header for a plain message, and then reports it as malformed.
 * Under a sub-type that it does not know, it shows those few PDUs as data.
 */
function subTypeOf(pdu: Buffer): number {
  if (!isProtected(pdu)) return SUB_TYPE.plain;
  const type = headerType(pdu);
  const first = pdu[6] ?? 0;
  const ciphered = type === SecurityHeader.ciphered || type === SecurityHeader.cipheredNew;
  const looksPlain = first === 0x07 || first === 0x0f || (first & 0x0f) === 0x02;
  return ciphered && looksPlain ? SUB_TYPE.opaque : SUB_TYPE.securityHeader;
}

export function encodeGsmtap({ device, uplink, pdu }: GsmtapFrame): Buffer {
  requireInteger("A device number", device, 0xffffffff);
  const datagram = Buffer.allocUnsafe(HEADER + pdu.length);
  for (let i = 0; i < HEADER; i++) datagram[i] = 0;
  datagram[AT.version] = VERSION;
  datagram[AT.words] = HEADER / 4;
  datagram[AT.type] = TYPE_LTE_NAS;
  datagram.writeUInt16BE(uplink ? ARFCN_UPLINK : 0, AT.arfcn);
  datagram.writeUInt32BE(device, AT.frameNumber);
  datagram[AT.subType] = subTypeOf(pdu);
  datagram.set(pdu, HEADER);
  return datagram;
}

/** Throws `malformed`, and nothing else. The PDU is a view of the datagram. */
export function decodeGsmtap(datagram: Buffer): GsmtapFrame {
  const header = (datagram[AT.words] ?? 0) * 4;
  if (datagram[AT.version] !== VERSION || datagram[AT.type] !== TYPE_LTE_NAS) {
    throw new MusterError("malformed", "The datagram is not LTE NAS in GSMTAP version 2");
  }
  if (header < HEADER || header > datagram.length) throw new MusterError("malformed", "The GSMTAP header is cut short");
  return {
    device: datagram.readUInt32BE(AT.frameNumber),
    uplink: (datagram.readUInt16BE(AT.arfcn) & ARFCN_UPLINK) !== 0,
    pdu: datagram.subarray(header),
  };
}
