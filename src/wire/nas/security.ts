import { MusterError } from "../../core/errors.ts";
import { join } from "../../crypto/bytes.ts";
import { prf } from "../../crypto/hash.ts";
import { deriveNasKeys } from "../../crypto/kdf.ts";
import { Eia2, eea2, eea2Streams } from "../../crypto/nas-cipher.ts";
import { EMM } from "./message.ts";

/** TS 24.301, clause 9.3.1. The last two are for the Security Mode Command and Complete. */
export const SecurityHeader = { integrity: 1, ciphered: 2, integrityNew: 3, cipheredNew: 4 } as const;

// Clause 9.1: header type and discriminator, MAC, sequence number, message.
const MAC_AT = 1;
const SEQUENCE_AT = 5;
const MESSAGE_AT = 6;

const BEARER = 0;
const MAX_COUNT = 2 ** 24 - 1;
const WINDOW = 32;

const isHeaderType = (type: number): boolean => Number.isInteger(type) && type >= 1 && type <= 4;

/** 0 for a plain message. */
export function headerType(pdu: Buffer): number {
  const first = pdu[0] ?? 0;
  return (first & 0x0f) === EMM ? first >> 4 : 0;
}

export const isProtected = (pdu: Buffer): boolean => isHeaderType(headerType(pdu));

/** The message inside, neither verified nor deciphered. A plain PDU is its own message. */
export const peek = (pdu: Buffer): Buffer => (isProtected(pdu) ? pdu.subarray(MESSAGE_AT) : pdu);

/** An attach has four protected messages, and the last three are ciphered. They share AES contexts, which are costly. */
const ATTACH_MACS = 4;
const ATTACH_CIPHERED = [
  { count: 0, direction: 0 },
  { count: 1, direction: 1 },
  { count: 1, direction: 0 },
];
const STREAM_BYTES = 64;
const attachStreams = eea2Streams(BEARER, ATTACH_CIPHERED, STREAM_BYTES);

const KEY_BYTES = 16;
const keyScratch = Buffer.alloc(KEY_BYTES);

function keyIn(keys: string, at: number): Buffer {
  for (let i = 0; i < KEY_BYTES; i++) keyScratch[i] = keys.charCodeAt(at + i);
  return keyScratch;
}

/** One end of an EPS security context: 128-EIA2, with 128-EEA2 or null ciphering. */
export class NasSecurity {
  /** K_NASint ‖ K_NASenc. A string, because a small Buffer would keep its whole pool slab alive with the session. */
  readonly #keys: string;
  /** DIRECTION of what this end sends. */
  readonly #direction: number;
  #nextCount = 0;
  #highestAccepted = -1;
  /** Bit n is set if the COUNT n below the highest was accepted. */
  #accepted = 0;
  /** Dropped after the attach, so that a session holds no native memory. */
  #attach: { macsLeft: number; eia2: Eia2; streams: Buffer | undefined } | undefined;

  /** `attaching` prepares for the messages from the Security Mode Command to Attach Complete. */
  constructor(kasme: Buffer, side: "device" | "serving", eea: number = 2, attaching: boolean = true) {
    if (eea !== 0 && eea !== 2) throw new MusterError("invalid-argument", `EEA${eea} is not supported; use EEA2`);
    const { kNasEnc, kNasInt } = deriveNasKeys(kasme, eea);
    this.#keys = (eea === 0 ? kNasInt : join(kNasInt, kNasEnc)).toString("latin1");
    this.#direction = side === "device" ? 0 : 1;
    if (!attaching) return;
    const streams = eea === 0 ? undefined : attachStreams(kNasEnc);
    this.#attach = { macsLeft: ATTACH_MACS, eia2: new Eia2(kNasInt), streams };
  }

  protect(plain: Buffer, type: number): Buffer {
    if (!isHeaderType(type)) throw new MusterError("invalid-argument", "A security header type is 1 to 4");
    if (this.#nextCount > MAX_COUNT) {
      throw new MusterError("limit-exceeded", "The NAS COUNT is used up; authenticate again for a new key");
    }
    const count = this.#nextCount++;
    const pdu = Buffer.allocUnsafe(MESSAGE_AT + plain.length);
    pdu[0] = (type << 4) | EMM;
    pdu[SEQUENCE_AT] = count & 0xff;
    pdu.set(plain, MESSAGE_AT);
    this.#cipher(type, count, this.#direction, pdu, MESSAGE_AT);
    pdu.writeInt32BE(this.#mac(count, this.#direction, pdu), MAC_AT);
    this.#rest();
    return pdu;
  }

  /**
   * The plain message; undefined for a short PDU, a wrong MAC or a COUNT accepted before. The standard's MAC leaves
   * out the header type, so the caller must check that it is the one expected.
   */
  unprotect(pdu: Buffer): Buffer | undefined {
    if (!isProtected(pdu) || pdu.length < MESSAGE_AT) return undefined;
    // Only the low octet is sent: take the first COUNT that ends in it, from the foot of the window up.
    const foot = Math.max(0, this.#highestAccepted - WINDOW + 1);
    const count = foot + ((pdu.readUInt8(SEQUENCE_AT) - foot) & 0xff);
    const age = this.#highestAccepted - count;
    if (count > MAX_COUNT || (age >= 0 && (this.#accepted >>> age) & 1)) return undefined;

    const direction = 1 - this.#direction;
    // One word, so the comparison takes the same time wherever they differ.
    if (pdu.readInt32BE(MAC_AT) !== this.#mac(count, direction, pdu)) return undefined;

    if (age >= 0) this.#accepted |= 1 << age;
    else {
      this.#accepted = -age < WINDOW ? (this.#accepted << -age) | 1 : 1;
      this.#highestAccepted = count;
    }
    const plain = Buffer.allocUnsafe(pdu.length - MESSAGE_AT);
    for (let i = 0; i < plain.length; i++) plain[i] = pdu[MESSAGE_AT + i] as number;
    this.#cipher(headerType(pdu), count, direction, plain, 0);
    this.#rest();
    return plain;
  }

  /** A key for another use, which lasts as long as this context. */
  derive(label: string): Buffer {
    return prf(Buffer.from(this.#keys, "latin1"), label);
  }

  #rest(): void {
    if (this.#attach && --this.#attach.macsLeft === 0) this.#attach = undefined;
  }

  #mac(count: number, direction: number, pdu: Buffer): number {
    const eia2 = this.#attach?.eia2 ?? new Eia2(keyIn(this.#keys, 0));
    return eia2.word(count, BEARER, direction, pdu, SEQUENCE_AT);
  }

  /** In place, from that offset on. */
  #cipher(type: number, count: number, direction: number, data: Buffer, from: number): void {
    const ciphered = type === SecurityHeader.ciphered || type === SecurityHeader.cipheredNew;
    if (!ciphered || this.#keys.length === KEY_BYTES) return;
    const streams = data.length - from <= STREAM_BYTES ? this.#attach?.streams : undefined;
    let at = ATTACH_CIPHERED.findIndex((each) => each.count === count && each.direction === direction) * STREAM_BYTES;
    if (!streams || at < 0)
      data.set(eea2(keyIn(this.#keys, KEY_BYTES), count, BEARER, direction, data.subarray(from)), from);
    else for (let i = from; i < data.length; i++) data[i] = (data[i] as number) ^ (streams[at++] as number);
  }
}
