import { createSocket, type RemoteInfo, type Socket } from "node:dgram";
import { lookup } from "node:dns/promises";
import { once } from "node:events";
import { type Address, formatAddress } from "../core/address.ts";
import { MusterError, messageOf } from "../core/errors.ts";
import { Queue } from "../core/queue.ts";
import { decodeGsmtap, encodeGsmtap } from "./gsmtap.ts";
import { Intake, type IntakeOptions, READS_PER_TURN } from "./intake.ts";
import type { RadioLink } from "./link.ts";

const SOCKET_BUFFER = 8 << 20;

/** NAS in GSMTAP over UDP. */
export interface UdpLink<A extends string | number> extends RadioLink<A> {
  readonly address: Address;
  /** Datagrams that were not NAS in GSMTAP, or went the wrong way. */
  readonly malformed: number;
  /** Sends what is queued, then closes the socket. */
  close(): Promise<void>;
}

abstract class GsmtapSocket<A extends string | number> implements UdpLink<A> {
  malformed = 0;
  readonly #queue = new Queue<[datagram: Buffer, port: number, host: string]>();
  #closed = false;
  readonly #socket: Socket;
  readonly #sendsUplink: boolean;
  readonly #options: IntakeOptions | undefined;

  constructor(socket: Socket, sendsUplink: boolean, options?: IntakeOptions) {
    this.#options = options;
    this.#socket = socket;
    this.#sendsUplink = sendsUplink;
    // A datagram that cannot be sent is a lost one, which the roles recover from.
    socket.on("error", (): void => {});
  }

  abstract send(device: A, pdu: Buffer): void;
  protected abstract addressOf(device: number, from: RemoteInfo): A;

  get address(): Address {
    const { address: host, port } = this.#socket.address();
    return { host, port };
  }

  listen(receive: (device: A, pdu: Buffer) => void): void {
    const intake = new Intake(
      (device: A, pdu: Buffer): void => (this.#closed ? undefined : receive(device, pdu)),
      this.#options,
    );
    this.#socket.on("message", (datagram: Buffer, from: RemoteInfo): void => {
      let frame: ReturnType<typeof decodeGsmtap>;
      try {
        frame = decodeGsmtap(datagram);
      } catch {
        this.malformed++;
        return;
      }
      if (frame.uplink === this.#sendsUplink || from.port === 0) this.malformed++;
      else intake.add(this.addressOf(frame.device, from), frame.pdu);
    });
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    do await new Promise(setImmediate);
    while (this.#queue.length > 0);
    await new Promise<void>((resolve) => this.#socket.close(resolve));
  }

  protected transmit(device: number, pdu: Buffer, port: number, host: string): void {
    if (this.#closed) return;
    const datagram = encodeGsmtap({ device, uplink: this.#sendsUplink, pdu });
    this.#queue.push([datagram, port, host]);
    if (this.#queue.length === 1) setImmediate(this.#flush);
  }

  /** Sending more in a turn than Node reads would overflow a peer in the same process. */
  readonly #flush = (): void => {
    for (const [datagram, port, host] of this.#queue.take(READS_PER_TURN)) this.#socket.send(datagram, port, host);
    if (this.#queue.length > 0) setImmediate(this.#flush);
  };
}

class ServingSocket extends GsmtapSocket<string> {
  send(device: string, pdu: Buffer): void {
    const port = device.indexOf(" ") + 1;
    const host = device.indexOf(" ", port) + 1;
    this.transmit(Number(device.slice(0, port - 1)), pdu, Number(device.slice(port, host - 1)), device.slice(host));
  }

  protected addressOf(device: number, from: RemoteInfo): string {
    // One flat string: a template would give a tree of pieces, which a session would keep.
    return [device, from.port, from.address].join(" ");
  }
}

class DeviceSocket extends GsmtapSocket<number> {
  readonly #serving: Address;

  constructor(socket: Socket, serving: Address, options?: IntakeOptions) {
    super(socket, true, options);
    this.#serving = serving;
  }

  send(device: number, pdu: Buffer): void {
    this.transmit(device, pdu, this.#serving.port, this.#serving.host);
  }

  protected addressOf(device: number): number {
    return device;
  }
}

async function resolve(address: Address): Promise<{ host: string; family: number }> {
  try {
    const found = await lookup(address.host, { verbatim: false });
    return { host: found.address, family: found.family };
  } catch (cause) {
    throw new MusterError("invalid-argument", `cannot find the host "${address.host}"`, { cause });
  }
}

async function bind(family: number, { host, port }: Address): Promise<Socket> {
  const socket = createSocket({
    type: family === 6 ? "udp6" : "udp4",
    // Every address is numeric by now, and the default costs a tick for each datagram.
    lookup: (name, _options, done): void => done(null, name, family),
  });
  try {
    const listening = once(socket, "listening");
    socket.bind(port, host);
    await listening;
  } catch (cause) {
    socket.close();
    throw new MusterError("conflict", `cannot listen on ${formatAddress({ host, port })}: ${messageOf(cause)}`, {
      cause,
    });
  }
  try {
    socket.setRecvBufferSize(SOCKET_BUFFER);
  } catch {
    // Some systems refuse a large buffer where Linux shortens it; retransmission covers the difference.
  }
  return socket;
}

export async function listenUdp(address: Address, options?: IntakeOptions): Promise<UdpLink<string>> {
  const { host, family } = await resolve(address);
  return new ServingSocket(await bind(family, { host, port: address.port }), false, options);
}

/** One socket for any number of devices, each with its own number. */
export async function connectUdp(serving: Address, options?: IntakeOptions): Promise<UdpLink<number>> {
  if (serving.port === 0) throw new MusterError("invalid-argument", "a serving node cannot be at port 0");
  const { host, family } = await resolve(serving);
  const loopback = host === "::1" || host.startsWith("127.");
  const local = family === 6 ? (loopback ? "::1" : "::") : loopback ? "127.0.0.1" : "0.0.0.0";
  return new DeviceSocket(await bind(family, { host: local, port: 0 }), { host, port: serving.port }, options);
}
