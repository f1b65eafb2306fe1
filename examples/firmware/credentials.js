// docs/spec/credentials.md. Firmware would keep the same values in a struct.
import { hex } from "./crypto.js";

/** What a device with a card has before it enrols. */
export const blankCredentials = (imsi) => ({ format: "muster-credentials", version: 2, imsi, protocols: {} });

export function parseCredentials(text) {
  let credentials;
  try {
    credentials = JSON.parse(text, (_, value) => (typeof value?.$hex === "string" ? hex(value.$hex) : value));
  } catch {
    // The parser's own message would quote the keys.
    throw new Error("the credentials must be one line of JSON, for one device");
  }
  if (credentials?.format !== "muster-credentials" || ![1, 2].includes(credentials.version)) {
    throw new Error("these are not muster-credentials of version 1 or 2");
  }
  return credentials;
}

export function formatCredentials(credentials) {
  return JSON.stringify(credentials, function (name, value) {
    return Buffer.isBuffer(this[name]) ? { $hex: this[name].toString("hex") } : value;
  });
}
