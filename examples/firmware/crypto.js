// The primitives, which a port takes from its crypto library, and the derivations of docs/wire.md.
import {
  createCipheriv,
  createDecipheriv,
  createHash,
  createHmac,
  createPrivateKey,
  createPublicKey,
  diffieHellman,
  timingSafeEqual,
} from "node:crypto";

export const hex = (text) => Buffer.from(text, "hex");
export const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
export const first = (length, octets) => octets.subarray(0, length);
export const xor = (a, b) => Buffer.from(a.map((octet, i) => octet ^ b[i]));
export const same = (a, b) => a.length === b.length && timingSafeEqual(a, b);
export const startsWith = (octets, start) => first(start.length, octets).equals(start);

export function uint(length, value) {
  const octets = Buffer.alloc(length);
  octets.writeUIntBE(value, 0, length);
  return octets;
}

export const sha256 = (data) => createHash("sha256").update(data).digest();
export const hmac = (key, data) => createHmac("sha256", key).update(data).digest();

export function prf(key, ...fields) {
  const parts = fields.map((field) => (typeof field === "number" ? uint(6, field) : Buffer.from(field)));
  return hmac(key, join(...parts.flatMap((part) => [uint(4, part.length), part])));
}

export const ctr = (key, counter, data) => createCipheriv("aes-128-ctr", key, counter).update(data);

/** RFC 4493. */
export function cmac(key, data) {
  const cbc = (blocks) => createCipheriv("aes-128-cbc", key, Buffer.alloc(16)).update(blocks).subarray(-16);
  const double = (block) =>
    block.map((octet, i) => (octet << 1) ^ (i < 15 ? block[i + 1] >> 7 : (block[0] >> 7) * 0x87));
  const k1 = double(cbc(Buffer.alloc(16)));
  const whole = data.length > 0 && data.length % 16 === 0;
  const padded = whole ? data : join(data, [0x80], Buffer.alloc(15 - (data.length % 16)));
  return cbc(join(padded.subarray(0, -16), xor(padded.subarray(-16), whole ? k1 : double(k1))));
}

/** What was sealed under this key and context, or null. */
export function unseal(key, context, sealed) {
  if (sealed.length < 28) return null;
  const gcm = createDecipheriv("aes-256-gcm", key, first(12, sealed));
  gcm.setAAD(Buffer.from(context)).setAuthTag(sealed.subarray(-16));
  try {
    return join(gcm.update(sealed.subarray(12, -16)), gcm.final());
  } catch {
    return null;
  }
}

/** RFC 7748 on raw keys, which Node takes only in DER. Null if the result is all zero. */
export function x25519(secret, share) {
  const privateKey = createPrivateKey({
    key: join(hex("302e020100300506032b656e04220420"), secret),
    format: "der",
    type: "pkcs8",
  });
  const publicKey = createPublicKey({ key: join(hex("302a300506032b656e032100"), share), format: "der", type: "spki" });
  try {
    return diffieHellman({ privateKey, publicKey });
  } catch {
    return null;
  }
}

export function keyPair(board) {
  const secret = board.random(32);
  return { secret, share: x25519(secret, join([9], Buffer.alloc(31))) };
}
