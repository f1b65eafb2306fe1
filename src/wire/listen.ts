import { once } from "node:events";
import type { AddressInfo, Server } from "node:net";
import { type Address, formatAddress } from "../core/address.ts";
import { MusterError, messageOf } from "../core/errors.ts";

export function cannotListen(address: Address, cause: unknown, how = ""): MusterError {
  const code = (cause as NodeJS.ErrnoException).code === "EADDRINUSE" ? "conflict" : "invalid-argument";
  return new MusterError(code, `cannot listen on ${formatAddress(address)}${how}: ${messageOf(cause)}`, { cause });
}

/** Resolves to the address that was bound, with the real port when 0 was asked for. */
export async function listenOn(server: Server, address: Address): Promise<Address> {
  try {
    await once(server.listen(address.port, address.host), "listening");
  } catch (cause) {
    throw cannotListen(address, cause);
  }
  const { address: host, port } = server.address() as AddressInfo;
  return { host, port };
}
