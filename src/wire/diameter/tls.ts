import { readFileSync } from "node:fs";
import type { Duplex } from "node:stream";
import { createSecureContext, type SecureContextOptions, TLSSocket } from "node:tls";
import { MusterError, messageOf } from "../../core/errors.ts";

/** PEM files for mutual TLS, which starts before the first Diameter message (RFC 6733 clause 2.1). */
export interface TlsFiles {
  cert: string;
  key: string;
  /** The authorities that sign the other end's certificate. */
  ca: string;
  /** For a client: the name that the server's certificate must have. By default, the host that is dialled. */
  serverName?: string | undefined;
}

function read(what: string, file: string): Buffer {
  try {
    return readFileSync(file);
  } catch (error) {
    throw new MusterError("invalid-input", `cannot read the TLS ${what}: ${messageOf(error)}`);
  }
}

export function loadTls({ cert, key, ca }: Omit<TlsFiles, "ca"> & { ca?: string }): SecureContextOptions {
  const authorities = ca === undefined ? undefined : read("authority", ca);
  if (authorities?.includes("-----BEGIN CERTIFICATE-----") === false) {
    throw new MusterError("invalid-input", `the TLS authority ${ca} holds no PEM certificate`);
  }
  const options = {
    cert: read("certificate", cert),
    key: read("key", key),
    ca: authorities,
    minVersion: "TLSv1.2",
  } as const;
  try {
    createSecureContext(options);
  } catch (error) {
    throw new MusterError("invalid-input", `${cert} and ${key} are not a certificate and its key: ${messageOf(error)}`);
  }
  return options;
}

/** Whether the other end's certificate is for this name; undefined without TLS. */
export function certifies(stream: Duplex, name: string): boolean | undefined {
  if (!(stream instanceof TLSSocket)) return undefined;
  // OpenSSL reads a leading dot as "any name in this domain".
  return /^[\w-][\w.-]*$/.test(name) && stream.getPeerX509Certificate()?.checkHost(name) !== undefined;
}
