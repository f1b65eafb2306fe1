import { once } from "node:events";
import type { AddressInfo, Server } from "node:net";
import { type Address, formatAddress } from "../core/address.ts";
import { MusterError, messageOf } from "../core/errors.ts";

/** Resolves to the address that was bound, with the real port when 0 was asked for. */
export async function listenOn(server: Server, address: Address): Promise<Address> {
  try {
    await once(server.listen(address.port, address.host), "listening");
  } catch (cause) {
    const code = (cause as NodeJS.ErrnoException).code === "EADDRINUSE" ? "conflict" : "invalid-argument";
    throw new MusterError(code, `cannot listen on ${formatAddress(address)}: ${messageOf(cause)}`, { cause });
  }
  const { address: host, port } = server.address() as AddressInfo;
  return { host, port };
}
