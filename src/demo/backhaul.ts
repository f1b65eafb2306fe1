import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import type { Address } from "../core/address.ts";

/** The site's link to home: a TCP relay on loopback that can be cut. */
export interface Backhaul {
  readonly address: Address;
  readonly up: boolean;
  /** Drops every connection, and each new one until it is mended. */
  cut(): void;
  mend(): void;
  close(): void;
}

export async function openBackhaul(home: Address): Promise<Backhaul> {
  const sockets = new Set<Socket>();
  let up = true;

  function carry(from: Socket, to: Socket): void {
    sockets.add(from);
    from.on("error", (): void => {});
    from.on("close", (): void => {
      sockets.delete(from);
      to.destroy();
    });
    from.pipe(to);
  }

  function cut(): void {
    up = false;
    for (const socket of sockets) socket.destroy();
  }

  const server = createServer({ noDelay: true }, (near): void => {
    if (!up) return void near.destroy();
    const far = connect({ ...home, noDelay: true });
    carry(near, far);
    carry(far, near);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    address: { host: "127.0.0.1", port: (server.address() as AddressInfo).port },
    get up(): boolean {
      return up;
    },
    cut,
    mend(): void {
      up = true;
    },
    close(): void {
      cut();
      server.close();
    },
  };
}
