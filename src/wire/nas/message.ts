/** A decoded message: its fields, and its name to tell it from the others that a role waits for. */
export type Received<Name extends string, Fields> = Fields & { type: Name };

/** One kind of plain (unprotected) NAS message, standard or Muster's own. */
export interface NasMessage<Name extends string = string, Fields = object> {
  readonly name: Name;
  /** What `messageKey` gives for a PDU of this kind. */
  readonly key: number;
  encode(fields: Fields): Buffer;
  /** Throws `malformed`, and nothing else. */
  decode(pdu: Buffer): Received<Name, Fields>;
}

export const EMM = 0x07;
export const ESM = 0x02;

/** EMM types 0x70 to 0x7f are unassigned in TS 24.301. Each is one protocol's, and the next octet names its message. */
export const MUSTER_TYPES = 0x70;

export const emmKey = (type: number, subtype: number = 0): number => (EMM << 16) | (type << 8) | subtype;
export const esmKey = (type: number): number => (ESM << 16) | (type << 8);

/** Tells plain messages apart without decoding them; -1 for a protected PDU, or for what is not NAS. */
export function messageKey(pdu: Buffer): number {
  const first = pdu[0] ?? 0;
  const type = pdu[1] ?? 0;
  if ((first & 0x0f) === ESM) return pdu.length < 3 ? -1 : esmKey(pdu[2] ?? 0);
  if (first !== EMM || pdu.length < 2) return -1;
  if ((type & 0xf0) !== MUSTER_TYPES) return emmKey(type);
  return pdu.length < 3 ? -1 : emmKey(type, pdu[2]);
}
