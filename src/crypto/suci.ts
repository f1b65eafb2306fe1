import { createCipheriv, createECDH } from "node:crypto";
import { MusterError } from "../core/errors.ts";
import { equal, requireLength } from "./bytes.ts";
import { hmac, sha256 } from "./hash.ts";
import { countAes } from "./operations.ts";
import { X25519 } from "./x25519.ts";

/** The ECIES profiles of TS 33.501 annex C.3.4: A is over X25519, B over P-256 with compressed points. */
export type SuciProfile = "A" | "B";

interface KeyPair {
  readonly publicKey: Buffer;
  /** Throws for a share that is not a usable point. */
  sharedSecret(share: Buffer): Buffer;
}

const SHARE_BYTES = { A: 32, B: 33 } as const;
const TAG_BYTES = 8;
const P256_ORDER = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;
const KDF_COUNTERS = [Buffer.of(0, 0, 0, 1), Buffer.of(0, 0, 0, 2)] as const;

function p256(secret: Buffer): KeyPair {
  requireLength("A P-256 private key", secret, 32);
  // Any 32 bytes must do, since a derived key cannot be drawn again.
  const scalar = BigInt(`0x${secret.toString("hex")}`) % P256_ORDER || 1n;
  const ecdh = createECDH("prime256v1");
  ecdh.setPrivateKey(scalar.toString(16).padStart(64, "0"), "hex");
  return {
    publicKey: ecdh.getPublicKey(null, "compressed"),
    sharedSecret: (share: Buffer): Buffer => ecdh.computeSecret(share),
  };
}

const keyPair = (profile: SuciProfile, secret: Buffer): KeyPair =>
  profile === "A" ? new X25519(secret) : p256(secret);

/** The ANSI X9.63 KDF, with the ephemeral public key as SharedInfo. Undefined if `peer` is not a usable point. */
function keysFor(own: KeyPair, peer: Buffer, ephemeral: Buffer): { cipher: Buffer; mac: Buffer } | undefined {
  let shared: Buffer;
  try {
    shared = own.sharedSecret(peer);
  } catch {
    return undefined;
  }
  return { cipher: sha256(shared, KDF_COUNTERS[0], ephemeral), mac: sha256(shared, KDF_COUNTERS[1], ephemeral) };
}

/** `keys` is the AES key and then the initial counter block. */
function ctr(keys: Buffer, data: Buffer): Buffer {
  countAes(data.length);
  return createCipheriv("aes-128-ctr", keys.subarray(0, 16), keys.subarray(16)).update(data);
}

const tagOf = (key: Buffer, ciphertext: Buffer): Buffer => hmac(key, ciphertext).subarray(0, TAG_BYTES);

/** Annex C.3.2. Gives the scheme output: ephemeral public key ‖ ciphertext ‖ tag. `ephemeralSecret` is 32 fresh bytes. */
export function conceal(profile: SuciProfile, homeKey: Buffer, plaintext: Buffer, ephemeralSecret: Buffer): Buffer {
  const ephemeral = keyPair(profile, ephemeralSecret);
  const keys = keysFor(ephemeral, homeKey, ephemeral.publicKey);
  if (!keys) throw new MusterError("invalid-input", `home's public key is not one of SUCI profile ${profile}`);
  const ciphertext = ctr(keys.cipher, plaintext);
  return Buffer.concat([ephemeral.publicKey, ciphertext, tagOf(keys.mac, ciphertext)]);
}

/** Home's key pair, from any 32 secret bytes. */
export class SuciKey {
  readonly publicKey: Buffer;
  readonly #pair: KeyPair;
  readonly #shareBytes: number;

  constructor(profile: SuciProfile, secret: Buffer) {
    this.#pair = keyPair(profile, secret);
    this.#shareBytes = SHARE_BYTES[profile];
    this.publicKey = this.#pair.publicKey;
  }

  /** Annex C.3.3. Undefined if the scheme output was made for another key, or changed. */
  reveal(output: Buffer): Buffer | undefined {
    if (output.length < this.#shareBytes + TAG_BYTES) return undefined;
    const share = output.subarray(0, this.#shareBytes);
    const ciphertext = output.subarray(this.#shareBytes, -TAG_BYTES);
    const keys = keysFor(this.#pair, share, share);
    if (!keys || !equal(output.subarray(-TAG_BYTES), tagOf(keys.mac, ciphertext))) return undefined;
    return ctr(keys.cipher, ciphertext);
  }
}
