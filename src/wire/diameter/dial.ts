import { connect, isIP, type Socket } from "node:net";
import { checkServerIdentity, connect as connectTls, type SecureContextOptions } from "node:tls";
import { type Endpoint, hostsOf } from "./endpoint.ts";

export interface ClientTls {
  context: SecureContextOptions;
  serverName: string | undefined;
}

/** Dials over TCP, unless an SCTP association is given. `ready` is called once the stream can carry a CER. */
export function openStream(
  endpoint: Endpoint,
  tls: ClientTls | undefined,
  association: Socket | undefined,
  ready: () => void,
): Socket {
  const [[host], { port }] = [hostsOf(endpoint), endpoint];
  if (!tls) {
    if (!association) return connect({ host, port }, ready).setNoDelay();
    process.nextTick(ready);
    return association;
  }
  const name = tls.serverName ?? host;
  const socket = connectTls({
    ...tls.context,
    ...(association ? { socket: association } : { host, port }),
    servername: isIP(name) ? undefined : name,
    checkServerIdentity: (_, cert) => checkServerIdentity(name, cert),
  }).once("secureConnect", ready);
  return association ? socket : socket.setNoDelay();
}
