import { MusterError } from "../../core/errors.ts";
import { sha256 } from "../../crypto/hash.ts";
import { bytes, u16, u32 } from "../fields.ts";
import { common } from "../vocabulary.ts";

/** What fits a 1,280-byte MTU behind IPv6, UDP and GSMTAP headers. */
export const MAX_PDU = 1280 - 40 - 8 - 16;
const SEGMENT_DATA = 1200;
const MAX_SEGMENTS = 2048;
const KEEP_MS = 45_000;

export const Segment = common.message(1, "Segment", { id: u32, index: u16, count: u16, data: bytes });

/** The id is a digest, so that the segments of a retransmission fill the gaps of the first try. */
const idOf = (pdu: Buffer): number => sha256(pdu).readUInt32BE(0);

export function split(pdu: Buffer, transmit: (pdu: Buffer) => void): void {
  if (pdu.length <= MAX_PDU) {
    transmit(pdu);
    return;
  }
  const count = Math.ceil(pdu.length / SEGMENT_DATA);
  if (count > MAX_SEGMENTS) {
    throw new MusterError(
      "limit-exceeded",
      `a message of ${pdu.length} bytes needs more than ${MAX_SEGMENTS} segments`,
    );
  }
  const id = idOf(pdu);
  for (let index = 0; index < count; index++) {
    transmit(
      Segment.encode({ id, index, count, data: pdu.subarray(index * SEGMENT_DATA, (index + 1) * SEGMENT_DATA) }),
    );
  }
}

/** Joins segments. Anyone can send them, so what it holds is bounded and expires, oldest first. */
export class Reassembler {
  readonly #partial = new Map<string, { parts: Map<number, Buffer>; expiresAt: number }>();
  #held = 0;
  readonly #maxHeld: number;

  constructor(maxHeld: number = 2 * MAX_SEGMENTS) {
    this.#maxHeld = maxHeld;
  }

  /** Returns the whole message once its last segment is there. */
  add(sender: string | number, pdu: Buffer, now: number): Buffer | undefined {
    const { id, index, count, data } = Segment.decode(pdu);
    if (index >= count || count > MAX_SEGMENTS) throw new MusterError("malformed", "a segment is out of range");
    for (const [key, { expiresAt }] of this.#partial) {
      if (expiresAt > now && this.#held < this.#maxHeld) break;
      this.#forget(key);
    }
    const key = `${sender}/${id}/${count}`;
    const entry = this.#partial.get(key) ?? { parts: new Map<number, Buffer>(), expiresAt: now + KEEP_MS };
    this.#partial.set(key, entry);
    if (!entry.parts.has(index)) this.#held++;
    entry.parts.set(index, data);
    if (entry.parts.size < count) return undefined;
    this.#forget(key);
    const whole = Buffer.concat(Array.from({ length: count }, (_, at) => entry.parts.get(at) as Buffer));
    if (idOf(whole) !== id) throw new MusterError("malformed", "the segments do not add up to their message");
    return whole;
  }

  #forget(key: string): void {
    this.#held -= this.#partial.get(key)?.parts.size ?? 0;
    this.#partial.delete(key);
  }
}
