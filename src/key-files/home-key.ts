import { createPrivateKey, type JsonWebKey } from "node:crypto";
import { createReadStream } from "node:fs";
import { buffer } from "node:stream/consumers";
import { MusterError, messageOf } from "../core/errors.ts";
import { SuciKey, type SuciProfile } from "../crypto/suci.ts";

const MAX_BYTES = 65_536;
const BLOCK = /-----BEGIN ([A-Z\d ]+)-----(.*?)-----END \1-----/gs;
const PROFILES: Record<string, SuciProfile> = { X25519: "A", "P-256": "B" };

function keyIn(label: string, base64: string): JsonWebKey | undefined {
  try {
    const type = label === "EC PRIVATE KEY" ? "sec1" : "pkcs8";
    return createPrivateKey({ key: Buffer.from(base64, "base64"), format: "der", type }).export({ format: "jwk" });
  } catch {
    return undefined;
  }
}

/** Reads a SUCI key from a PEM file, as Open5GS keeps them. No error quotes the file. */
export async function readHomeKeyFile(path: string): Promise<{ profile: SuciProfile; secret: Buffer }> {
  function refuse(why: string): never {
    throw new MusterError("invalid-input", `${path} ${why}`);
  }
  const bytes = await buffer(createReadStream(path, { end: MAX_BYTES })).catch((error: unknown) =>
    refuse(`cannot be read: ${messageOf(error)}`),
  );
  if (bytes.length > MAX_BYTES) refuse(`is over ${MAX_BYTES} bytes, too long for a key`);
  // PEM is ASCII, so without its zero bytes a file saved as UTF-16 reads the same.
  const blocks = [...bytes.toString("latin1").replaceAll("\0", "").matchAll(BLOCK)];
  const keys = blocks.filter(([, label]) => label?.endsWith("PRIVATE KEY"));
  if (keys.length > 1) refuse(`holds ${keys.length} private keys; give one in each file`);
  const [, label, body = ""] = keys[0] ?? [];
  if (!label) refuse(blocks.length ? "holds no private key, which is what home needs" : "is not a whole PEM file");
  if (`${label}${body}`.includes("ENCRYPTED")) refuse("is encrypted; open it first with `openssl pkey`");
  const {
    crv = "",
    d = "",
    x = "",
  } = keyIn(label, body) ?? refuse("holds a key that is damaged, or on an unknown curve");
  const profile = PROFILES[crv] ?? refuse("holds a key that is neither X25519 (profile A) nor P-256 (profile B)");
  const secret = Buffer.from(d, "base64url");
  if (secret.length !== 32 || new SuciKey(profile, secret).publicKey.subarray(-32).toString("base64url") !== x)
    refuse("is damaged: the two halves of its key do not match");
  return { profile, secret };
}
