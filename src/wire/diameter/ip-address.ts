import { isIP } from "node:net";
import { MusterError } from "../../core/errors.ts";

const IPV4 = 1;
const IPV6 = 2;

/** URL's parser gives RFC 5952's form, with an embedded IPv4 address as hex groups. */
function canonicalIpv6(text: string): string {
  return new URL(`http://[${text.replace(/%.*/, "")}]`).hostname.slice(1, -1);
}

/** The Address type of RFC 6733, section 4.3.1. */
export function encodeIpAddress(text: string): Buffer {
  const version = isIP(text);
  if (version === 0) throw new MusterError("invalid-argument", `"${text}" is not an IP address`);
  if (version === 4) return Buffer.from([0, IPV4, ...text.split(".").map(Number)]);
  const bytes = Buffer.alloc(18);
  bytes[1] = IPV6;
  const [head = [], tail = []] = canonicalIpv6(text)
    .split("::")
    .map((half) => (half ? half.split(":") : []));
  for (const [i, group] of head.entries()) bytes.writeUInt16BE(Number.parseInt(group, 16), 2 + 2 * i);
  for (const [i, group] of tail.entries()) bytes.writeUInt16BE(Number.parseInt(group, 16), 18 - 2 * (tail.length - i));
  return bytes;
}

export function decodeIpAddress(bytes: Buffer): string | undefined {
  if (bytes.length === 6 && bytes.readUInt16BE(0) === IPV4) return bytes.subarray(2).join(".");
  if (bytes.length !== 18 || bytes.readUInt16BE(0) !== IPV6) return undefined;
  return canonicalIpv6(bytes.toString("hex", 2).replace(/.{4}(?!$)/g, "$&:"));
}
