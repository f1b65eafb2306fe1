import { MusterError } from "./errors.ts";

export interface Address {
  host: string;
  port: number;
}

/** Reads `HOST:PORT`, `[IPv6]:PORT`, `:PORT` or `PORT`. Without a host it means loopback. */
export function parseAddress(text: string): Address {
  const match = /^(?:(?:\[([^\]]+)\]|([^:\s]*)):)?(\d{1,5})$/.exec(text);
  if (!match || Number(match[3]) > 65535) {
    throw new MusterError("invalid-argument", `"${text}" is not an address; write HOST:PORT, such as 127.0.0.1:3868`);
  }
  return { host: match[1] || match[2] || "127.0.0.1", port: Number(match[3]) };
}

export function formatAddress({ host, port }: Address): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

export const sameHost = (a: string, b: string): boolean => a === b || a.toLowerCase() === b.toLowerCase();
