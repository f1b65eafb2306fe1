import { generateKeyPairSync, randomBytes, sign } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { tempFolder } from "./cli.ts";

// Just enough DER for X.509, so that the tests need no openssl.
function der(tag, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const length =
    body.length < 128
      ? [body.length]
      : body.length < 256
        ? [0x81, body.length]
        : [0x82, body.length >> 8, body.length & 255];
  return Buffer.concat([Buffer.of(tag, ...length), body]);
}
const sequence = (...parts) => der(0x30, ...parts);
const oid = (hex) => der(6, Buffer.from(hex, "hex"));
const name = (common) => sequence(der(0x31, sequence(oid("550403"), der(12, common))));
const time = (days) =>
  der(24, `${new Date(Date.now() + days * 86_400_000).toISOString().replace(/\D/g, "").slice(0, 14)}Z`);
const ECDSA_SHA256 = sequence(oid("2a8648ce3d040302"));

/** A certificate authority. `issue` gives the files for one name. */
export function authority() {
  const folder = tempFolder();
  const newKeys = () => generateKeyPairSync("ec", { namedCurve: "P-256" });
  const root = newKeys();
  function certify(subject, { publicKey }, extension) {
    const serial = der(2, [1], randomBytes(8));
    const spki = publicKey.export({ type: "spki", format: "der" });
    const body = sequence(
      der(0xa0, der(2, [2])),
      serial,
      ECDSA_SHA256,
      name("CA"),
      sequence(time(-1), time(1)),
      name(subject),
      spki,
      der(0xa3, sequence(extension)),
    );
    const whole = sequence(body, ECDSA_SHA256, der(3, [0], sign("sha256", body, root.privateKey)));
    const file = join(folder, `${subject}.pem`);
    writeFileSync(
      file,
      `-----BEGIN CERTIFICATE-----\n${whole.toString("base64").replace(/.{1,64}/g, "$&\n")}-----END CERTIFICATE-----\n`,
    );
    return file;
  }
  const ca = certify("CA", root, sequence(oid("551d13"), der(1, [255]), der(4, sequence(der(1, [255])))));
  return {
    issue(host) {
      const [keys, key] = [newKeys(), join(folder, `${host}.key`)];
      writeFileSync(key, keys.privateKey.export({ type: "pkcs8", format: "pem" }));
      return { ca, key, cert: certify(host, keys, sequence(oid("551d11"), der(4, sequence(der(0x82, host))))) };
    },
  };
}
