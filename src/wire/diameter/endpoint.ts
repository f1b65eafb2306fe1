import { type Address, formatAddress, parseAddress } from "../../core/address.ts";
import { MusterError } from "../../core/errors.ts";

/** A server to dial. */
export interface Endpoint extends Address {
  /** Default `tcp`. */
  transport?: "tcp" | "sctp" | undefined;
}

/** A multi-homed address joins its hosts with `+`. */
export const hostsOf = ({ host }: Address): [string, ...string[]] => host.split("+") as [string, ...string[]];

export const formatEndpoint = (endpoint: Endpoint): string =>
  (endpoint.transport === "sctp" ? "sctp://" : "") + formatAddress(endpoint);

function parseEndpoint(text: string): Endpoint {
  const [, transport = "tcp", rest = ""] = /^(?:(\w+):\/\/)?(.*)$/s.exec(text.trim()) ?? [];
  const refuse = (why: string): MusterError => new MusterError("invalid-argument", `"${text}" ${why}`);
  if (transport !== "tcp" && transport !== "sctp") throw refuse("has an unknown transport; write tcp:// or sctp://");
  const address = parseAddress(rest);
  const hosts = hostsOf(address);
  if (hosts.includes("")) throw refuse("lacks a host beside its +");
  if (hosts.length > 1 && transport === "tcp") throw refuse("has several hosts, which needs sctp:// before it");
  return { ...address, transport };
}

/** Reads `HOST:PORT` and `sctp://HOST+HOST:PORT`, in a list or with commas between them. */
export function parseEndpoints(texts: string | readonly string[]): Endpoint[] {
  return [texts].flat().join().split(",").map(parseEndpoint);
}
