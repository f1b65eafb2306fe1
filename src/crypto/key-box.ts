import { type Cipher, createCipheriv } from "node:crypto";
import { equal, join, putWord, requireLength } from "./bytes.ts";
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
    const body = join(nonce, this.#ctr([join(nonce, plaintext)])[0] as Buffer);
    return join(body, this.#tag(body, context));
  }

  /** Undefined if the key or the context is another, or the bytes were changed. */
  unseal(sealed: Buffer, context: string): Buffer | undefined {
    return this.unsealAll([[context, sealed]])[0];
  }

  /** With one call to AES for them all, since a call costs far more than a block. */
  unsealAll(values: readonly (readonly [context: string, sealed: Buffer, ...unknown[]])[]): (Buffer | undefined)[] {
    const bodies = values.map(([context, sealed]): Buffer | undefined => {
      if (sealed.length < NONCE + TAG) return undefined;
      const body = sealed.subarray(0, -TAG);
      return equal(this.#tag(body, context), sealed.subarray(-TAG)) ? body : undefined;
    });
    return this.#ctr(bodies);
  }

  #tag(body: Buffer, context: string): Buffer {
    return prf128(this.#macKey, "key box", context, body);
  }

  /** Each text is a nonce and then data. The counter block is the nonce and a 32-bit count from 0. */
  #ctr(texts: readonly (Buffer | undefined)[]): (Buffer | undefined)[] {
    const counters = Buffer.allocUnsafe(texts.reduce((sum, text) => sum + roomFor(text), 0));
    let at = 0;
    for (const text of texts) {
      for (let block = 0; text && 16 * block < roomFor(text); block++, at += 16) {
        for (let i = 0; i < NONCE; i++) counters[at + i] = text[i] as number;
        putWord(counters, at + NONCE, block);
      }
    }
    const stream = this.#aes.update(counters);
    at = 0;
    return texts.map((text): Buffer | undefined => {
      if (!text) return undefined;
      const out = stream.subarray(at, at + text.length - NONCE);
      for (let i = 0; i < out.length; i++) out[i] = (out[i] as number) ^ (text[NONCE + i] as number);
      at += roomFor(text);
      return out;
    });
  }
}

const roomFor = (text: Buffer | undefined): number => (text ? (text.length - NONCE + 15) & ~15 : 0);
