import { createPrivateKey, createPublicKey, diffieHellman, type KeyObject, type PrivateKeyInput } from "node:crypto";
import { MusterError } from "../core/errors.ts";
import { requireLength } from "./bytes.ts";
import { counted } from "./operations.ts";
import { witness } from "./witness.ts";

type Import = (secret: Buffer) => KeyObject;

/** RFC 8410: what comes before the 32 bytes in PKCS #8. */
const PKCS8_PREFIX = Buffer.from("302e020100300506032b656e04220420", "hex");

/** Ways to import a private key, the quickest first. Which of them work depends on the version of Node. */
const IMPORTS: Import[] = [
  (key) => createPrivateKey({ key, format: "raw-private" as "der", asymmetricKeyType: "x25519" } as PrivateKeyInput),
  // Before version 26, Node derives the public half itself and ignores `x`.
  (key) => createPrivateKey({ key: { kty: "OKP", crv: "X25519", d: key.toString("base64url"), x: "" }, format: "jwk" }),
];
const importPkcs8: Import = (secret) =>
  createPrivateKey({ key: Buffer.concat([PKCS8_PREFIX, secret]), format: "der", type: "pkcs8" });

function works(candidate: Import): boolean {
  const secret = Buffer.alloc(32, 1);
  try {
    return candidate(secret).equals(importPkcs8(secret));
  } catch {
    return false;
  }
}

let importPrivate: Import | undefined;

/** An X25519 key pair (RFC 7748) from 32 random bytes, so that a seed can repeat a run. */
export class X25519 {
  readonly publicKey: Buffer;
  readonly #privateKey: KeyObject;

  constructor(secret: Buffer) {
    requireLength("An X25519 private key", secret, 32);
    if (counted) counted.x25519++;
    importPrivate ??= IMPORTS.find(works) ?? importPkcs8;
    this.#privateKey = importPrivate(secret);
    this.publicKey = Buffer.from(this.#privateKey.export({ format: "jwk" }).x as string, "base64url");
  }

  /** Throws `authentication-failed` for a share of small order, which would make the secret public. */
  sharedSecret(share: Buffer): Buffer {
    if (counted) counted.x25519++;
    try {
      const key = { kty: "OKP", crv: "X25519", x: share.toString("base64url") };
      const output = diffieHellman({
        privateKey: this.#privateKey,
        publicKey: createPublicKey({ key, format: "jwk" }),
      });
      witness?.({ kind: "x25519", inputs: [this.#secret(), share], output });
      return output;
    } catch {
      throw new MusterError("authentication-failed", "the X25519 share is not valid");
    }
  }

  #secret(): Buffer {
    return Buffer.from(this.#privateKey.export({ format: "jwk" }).d as string, "base64url");
  }
}
