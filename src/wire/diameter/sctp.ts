import { lookup } from "node:dns/promises";
import { once } from "node:events";
import { type AddressInfo, type Server, Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import type { Address } from "../../core/address.ts";
import { cannotListen } from "../listen.ts";
import { hostsOf } from "./endpoint.ts";
import { SctpSocket } from "./sctp-socket.ts";

/** Node cannot watch a descriptor that is still connecting. */
const CONNECT_POLL_MS = 10;

const resolve = (address: Address): Promise<string[]> =>
  Promise.all(hostsOf(address).map(async (host) => (await lookup(host)).address));

/** As `listenOn`, with one SCTP endpoint on all of the address's hosts. */
export async function listenSctp(server: Server, address: Address, forTls: boolean): Promise<Address> {
  try {
    const socket = new SctpSocket(await resolve(address), forTls);
    try {
      socket.bind(address.port);
    } catch (error) {
      socket.close();
      throw error;
    }
    await once(server.listen({ fd: socket.fd }), "listening");
  } catch (cause) {
    throw cannotListen(address, cause, " over SCTP");
  }
  return { host: hostsOf(address)[0], port: (server.address() as AddressInfo).port };
}

/** Resolves to a connected socket, which has reached any one of the address's hosts. */
export async function dialSctp(
  address: Address,
  forTls: boolean,
  timeoutMs: number,
  signal: AbortSignal,
): Promise<Socket> {
  const socket = new SctpSocket(await resolve(address), forTls);
  try {
    socket.connect(address.port);
    for (const deadline = performance.now() + timeoutMs; !socket.connected(); ) {
      if (performance.now() > deadline) throw new Error(`no SCTP association within ${timeoutMs} ms`);
      await sleep(CONNECT_POLL_MS, undefined, { signal });
    }
    signal.throwIfAborted();
  } catch (error) {
    socket.close();
    throw error;
  }
  // Without `manualStart` it would read before TLS has taken it over.
  return new Socket({ fd: socket.fd, readable: true, writable: true, ...{ manualStart: forTls } });
}
