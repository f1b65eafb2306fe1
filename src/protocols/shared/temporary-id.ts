import { type Cipher, createCipheriv, createDecipheriv, type Decipher } from "node:crypto";

// A temporary identity is one AES block: slot ‖ five zero bytes ‖ salt. The key comes with a grant and no device has
// it, so any granted node can read an identity that another assigned, with no table to keep in step.

export const TID_SALT_BYTES = 7;
const block = Buffer.alloc(16);

/** Setting up AES costs more than a block does, and a key lives as long as its grant. */
const contexts = new WeakMap<Buffer, { cipher: Cipher; decipher: Decipher }>();

function aes(key: Buffer): { cipher: Cipher; decipher: Decipher } {
  const known = contexts.get(key);
  if (known) return known;
  const context = {
    cipher: createCipheriv("aes-128-ecb", key, null),
    decipher: createDecipheriv("aes-128-ecb", key, null).setAutoPadding(false),
  };
  contexts.set(key, context);
  return context;
}

export function makeTid(key: Buffer, slot: number, salt: Buffer): Buffer {
  block.writeUInt32BE(slot);
  block.set(salt, 16 - TID_SALT_BYTES);
  return aes(key).cipher.update(block);
}

export function slotOfTid(key: Buffer, tid: Buffer): number | undefined {
  if (tid.length !== 16) return undefined;
  const plain = aes(key).decipher.update(tid);
  return (plain.readInt32BE(4) | plain.readUInt8(8)) === 0 ? plain.readUInt32BE(0) : undefined;
}
