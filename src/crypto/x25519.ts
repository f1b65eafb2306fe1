import { createPrivateKey, createPublicKey, diffieHellman, type KeyObject } from "node:crypto";
import { MusterError } from "../core/errors.ts";
import { requireLength } from "./bytes.ts";

/** An X25519 key pair (RFC 7748) from 32 random bytes, so that a seed can repeat a run. */
export class X25519 {
  readonly publicKey: Buffer;
  readonly #privateKey: KeyObject;

  constructor(secret: Buffer) {
    requireLength("An X25519 private key", secret, 32);
    // JWK is by far the cheapest way in. Node derives the public half itself and ignores `x`.
    const key = { kty: "OKP", crv: "X25519", d: secret.toString("base64url"), x: "" };
    this.#privateKey = createPrivateKey({ key, format: "jwk" });
    this.publicKey = Buffer.from(this.#privateKey.export({ format: "jwk" }).x as string, "base64url");
  }

  /** Throws `authentication-failed` for a share of small order, which would make the secret public. */
  sharedSecret(share: Buffer): Buffer {
    try {
      const key = { kty: "OKP", crv: "X25519", x: share.toString("base64url") };
      return diffieHellman({ privateKey: this.#privateKey, publicKey: createPublicKey({ key, format: "jwk" }) });
    } catch {
      throw new MusterError("authentication-failed", "the X25519 share is not valid");
    }
  }
}
