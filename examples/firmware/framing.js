// "Radio link" and "Segments" in docs/wire.md.
import { first, hex, join, sha256, startsWith, uint } from "./crypto.js";

const GSMTAP = hex("020412");
const SEGMENT = hex("077f01");
const MAX_PDU = 1216;
const PART = 1200;
const MAX_PARTS = 2048;

const digest = (pdu) => first(4, sha256(pdu));
const leb128 = (n) => (n < 128 ? [n] : [0x80 | (n & 0x7f), ...leb128(n >> 7)]);

/** The field of type `bytes` that runs from `at` to the end, or null if its length says otherwise. */
export function lastBytes(pdu, at) {
  for (let size = 1; size <= 3; size++) {
    const data = pdu.subarray(at + size);
    if (pdu.subarray(at, at + size).equals(Buffer.from(leb128(data.length)))) return data;
  }
  return null;
}

/** `number` is the 4 octets that name the device behind its socket. */
export const startLink = (number) => ({ number, id: null, parts: [] });

/** The datagrams that carry a PDU. */
export function frame(link, pdu) {
  const datagram = (body) => join(GSMTAP, hex("0040000000"), link.number, [body[0] === 0x27 ? 1 : 0, 0, 0, 0], body);
  if (pdu.length <= MAX_PDU) return [datagram(pdu)];
  const id = digest(pdu);
  const count = Math.ceil(pdu.length / PART);
  return Array.from({ length: count }, (_, index) => {
    const part = first(PART, pdu.subarray(index * PART));
    return datagram(join(SEGMENT, id, uint(2, index), uint(2, count), leb128(part.length), part));
  });
}

/** The PDU that a datagram brings or completes, or null. One PDU is put together at a time. */
export function unframe(link, datagram) {
  if (datagram.length <= 16 || !startsWith(datagram, GSMTAP) || datagram.readUInt16BE(4) !== 0) return null;
  if (!datagram.subarray(8, 12).equals(link.number)) return null;
  const pdu = datagram.subarray(16);
  if (!startsWith(pdu, SEGMENT)) return pdu;

  const part = lastBytes(pdu, 11);
  if (!part || pdu.length > MAX_PDU) return null;
  const [id, index, count] = [pdu.subarray(3, 7), pdu.readUInt16BE(7), pdu.readUInt16BE(9)];
  if (index >= count || count > MAX_PARTS) return null;
  if (!link.id?.equals(id) || link.parts.length !== count) Object.assign(link, { id, parts: Array(count).fill(null) });
  link.parts[index] = part;
  if (link.parts.includes(null)) return null;
  const whole = join(...link.parts);
  link.id = null;
  return digest(whole).equals(id) ? whole : null;
}
