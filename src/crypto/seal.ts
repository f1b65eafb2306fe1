import { createCipheriv, createDecipheriv } from "node:crypto";
import { requireLength } from "./bytes.ts";
import { countAes } from "./operations.ts";
import { witness } from "./witness.ts";

const NONCE = 12;
const TAG = 16;
/** Beside the text, GCM enciphers one block for its hash key and one for the tag. */
const GCM_EXTRA = 32;

/** nonce ‖ AES-256-GCM ‖ tag, bound to `context`. A nonce must never repeat under one key. */
export function seal(key: Buffer, nonce: Buffer, plaintext: Buffer, context: string): Buffer {
  requireLength("A sealing key", key, 32);
  requireLength("A sealing nonce", nonce, NONCE);
  countAes(plaintext.length + GCM_EXTRA);
  const cipher = createCipheriv("aes-256-gcm", key, nonce).setAAD(Buffer.from(context));
  const sealed = Buffer.concat([nonce, cipher.update(plaintext), cipher.final(), cipher.getAuthTag()]);
  witness?.({ kind: "seal", inputs: [key, sealed], output: plaintext, label: context });
  return sealed;
}

/** Undefined if the key or the context is another, or the bytes were changed. */
export function unseal(key: Buffer, sealed: Buffer, context: string): Buffer | undefined {
  requireLength("A sealing key", key, 32);
  if (sealed.length < NONCE + TAG) return undefined;
  countAes(sealed.length - NONCE - TAG + GCM_EXTRA);
  const decipher = createDecipheriv("aes-256-gcm", key, sealed.subarray(0, NONCE));
  decipher.setAAD(Buffer.from(context)).setAuthTag(sealed.subarray(-TAG));
  const plaintext = decipher.update(sealed.subarray(NONCE, -TAG));
  try {
    decipher.final();
    return plaintext;
  } catch {
    return undefined;
  }
}
