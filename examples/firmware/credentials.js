// docs/spec/credentials.md. Firmware would keep the same values in a struct.
import { hex } from "./crypto.js";

export function parseCredentials(text) {
  let credentials;
  try {
    credentials = JSON.parse(text, (_, value) => (typeof value?.$hex === "string" ? hex(value.$hex) : value));
  } catch {
    // The parser's own message would quote the keys.
    throw new Error("the credentials must be one line of JSON, for one device");
  }
  if (credentials?.format !== "muster-credentials" || credentials.version !== 1) {
    throw new Error("these are not muster-credentials of version 1");
  }
  if (!credentials.protocols?.["lease2-aka"]) throw new Error("the credentials have no state for lease2-aka");
  return credentials;
}

export function formatCredentials(credentials) {
  return JSON.stringify(credentials, function (name, value) {
    return Buffer.isBuffer(this[name]) ? { $hex: this[name].toString("hex") } : value;
  });
}
