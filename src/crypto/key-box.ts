import { type Cipher, createCipheriv } from "node:crypto";
import { equal, join, requireLength } from "./bytes.ts";
import { prf128 } from "./hash.ts";

const NONCE = 12;
const TAG = 16;

/**
 * Seals short values as nonce ‖ AES-256-CTR ‖ HMAC-SHA-256 tag (encrypt-then-MAC), bound to `context`. Unlike GCM in
 * node:crypto, it needs no new cipher context for each value, which is most of what reading a SIM's key would cost.
 */
export class KeyBox {
  readonly #aes: Cipher;
  readonly #macKey: Buffer;

  constructor(cipherKey: Buffer, macKey: Buffer) {
    this.#aes = createCipheriv("aes-256-ecb", cipherKey, null);
    this.#macKey = macKey;
  }

  /** A nonce must never repeat under one key. */
  seal(nonce: Buffer, plaintext: Buffer, context: string): Buffer {
    requireLength("A sealing nonce", nonce, NONCE);
    const body = join(nonce, this.#ctr(nonce, plaintext, 0));
    return join(body, this.#tag(body, context));
  }

  /** Undefined if the key or the context is another, or the bytes were changed. */
  unseal(sealed: Buffer, context: string): Buffer | undefined {
    if (sealed.length < NONCE + TAG) return undefined;
    const body = sealed.subarray(0, -TAG);
    return equal(this.#tag(body, context), sealed.subarray(-TAG)) ? this.#ctr(body, body, NONCE) : undefined;
  }

  #tag(body: Buffer, context: string): Buffer {
    return prf128(this.#macKey, "key box", context, body);
  }

  /** The counter block is the nonce and a 32-bit count from 0. */
  #ctr(nonce: Buffer, data: Buffer, start: number): Buffer {
    const length = data.length - start;
    const counters = Buffer.allocUnsafe((length + 15) & ~15);
    for (let at = 0; at < counters.length; at += 16) {
      for (let i = 0; i < NONCE; i++) counters[at + i] = nonce[i] as number;
      counters.writeUInt32BE(at / 16, at + NONCE);
    }
    const stream = this.#aes.update(counters);
    for (let i = 0; i < length; i++) stream[i] = (stream[i] as number) ^ (data[start + i] as number);
    return stream.subarray(0, length);
  }
}
