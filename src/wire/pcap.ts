import { MusterError } from "../core/errors.ts";
import { requireInteger } from "../crypto/bytes.ts";
import { GSMTAP_PORT } from "./gsmtap.ts";

const LINKTYPE_RAW = 101;
const MAX_PACKET = 0xffff;
const MAX_SEGMENT = 16384;
const HEADER = { record: 16, ip: 20, udp: 8, tcp: 20 };
const TCP = 6;
const UDP = 17;
const SYN = 0x02;
const PSH = 0x08;
const ACK = 0x10;
const DIAMETER_PORT = 3868;
const FIRST_CLIENT_PORT = 49152;
const CLIENT_PORTS = 16384;

interface Endpoint {
  address: number;
  port: number;
}

interface TcpEnd extends Endpoint {
  sequence: number;
}

// 127.0.0.1 to 127.0.0.3.
const SERVING: Endpoint = { address: 0x7f000001, port: GSMTAP_PORT };
const DEVICES: Endpoint = { address: 0x7f000002, port: FIRST_CLIENT_PORT };
const HOME: Endpoint = { address: 0x7f000003, port: DIAMETER_PORT };

/** RFC 1071. */
function checksum(bytes: Buffer, initial: number = 0): number {
  let sum = initial;
  for (let i = 0; i < bytes.length; i += 2) sum += ((bytes[i] ?? 0) << 8) | (bytes[i + 1] ?? 0);
  return 0xffff - (sum % 0xffff);
}

/** Writes a pcap of both links, with made-up loopback IP, UDP and TCP headers around the real messages. */
export class PcapWriter {
  readonly #write: (chunk: Buffer) => void;
  readonly #connections = new Map<number, { client: TcpEnd; server: TcpEnd }>();

  /** Writes the file header at once. */
  constructor(write: (chunk: Buffer) => void) {
    this.#write = write;
    const header = Buffer.alloc(24);
    header.writeUInt32LE(0xa1b2c3d4, 0);
    header.writeUInt16LE(2, 4);
    header.writeUInt16LE(4, 6);
    header.writeUInt32LE(MAX_PACKET, 16);
    header.writeUInt32LE(LINKTYPE_RAW, 20);
    write(header);
  }

  /** `datagram` is a NAS PDU behind its GSMTAP header. */
  radio(timeMs: number, uplink: boolean, datagram: Buffer): void {
    if (HEADER.ip + HEADER.udp + datagram.length > MAX_PACKET) {
      throw new MusterError("limit-exceeded", `${datagram.length} bytes do not fit in a UDP datagram`);
    }
    const udp = Buffer.alloc(HEADER.udp);
    udp.writeUInt16BE(HEADER.udp + datagram.length, 4);
    this.#packet(timeMs, uplink ? DEVICES : SERVING, uplink ? SERVING : DEVICES, UDP, udp, datagram);
  }

  diameter(timeMs: number, toHome: boolean, message: Buffer, connection: number = 0): void {
    const { client, server } = this.#connect(timeMs, connection);
    for (let offset = 0; offset < message.length; offset += MAX_SEGMENT) {
      const payload = message.subarray(offset, offset + MAX_SEGMENT);
      this.#segment(timeMs, toHome ? client : server, toHome ? server : client, PSH | ACK, payload);
    }
  }

  #connect(timeMs: number, connection: number): { client: TcpEnd; server: TcpEnd } {
    requireInteger("A connection number", connection, Number.MAX_SAFE_INTEGER);
    const port = FIRST_CLIENT_PORT + (connection % CLIENT_PORTS);
    const known = this.#connections.get(port);
    if (known) return known;
    const client = { address: SERVING.address, port, sequence: 0 };
    const server = { ...HOME, sequence: 0 };
    this.#segment(timeMs, client, server, SYN);
    this.#segment(timeMs, server, client, SYN | ACK);
    this.#segment(timeMs, client, server, ACK);
    this.#connections.set(port, { client, server });
    return { client, server };
  }

  #segment(timeMs: number, from: TcpEnd, to: TcpEnd, flags: number, payload: Buffer = Buffer.alloc(0)): void {
    const tcp = Buffer.alloc(HEADER.tcp);
    tcp.writeUInt32BE(from.sequence, 4);
    tcp.writeUInt32BE(to.sequence, 8);
    tcp[12] = (HEADER.tcp / 4) << 4;
    tcp[13] = flags;
    tcp.writeUInt16BE(0xffff, 14);
    this.#packet(timeMs, from, to, TCP, tcp, payload);
    from.sequence = (from.sequence + payload.length + (flags & SYN ? 1 : 0)) >>> 0;
  }

  /** Fills in the ports and the checksum of `transport`, a UDP or TCP header. */
  #packet(timeMs: number, from: Endpoint, to: Endpoint, protocol: number, transport: Buffer, payload: Buffer): void {
    const micros = Math.round(timeMs * 1000);
    const seconds = Math.floor(micros / 1e6);
    requireInteger("A packet's time in seconds", seconds, 0xffffffff);
    const length = HEADER.ip + transport.length + payload.length;
    const record = Buffer.concat([Buffer.alloc(HEADER.record + HEADER.ip), transport, payload]);
    record.writeUInt32LE(seconds, 0);
    record.writeUInt32LE(micros % 1e6, 4);
    record.writeUInt32LE(length, 8);
    record.writeUInt32LE(length, 12);

    const ip = record.subarray(HEADER.record, HEADER.record + HEADER.ip);
    ip[0] = 0x45; // Version 4, five words.
    ip.writeUInt16BE(length, 2);
    ip[6] = 0x40; // Don't fragment.
    ip[8] = 64; // Time to live.
    ip[9] = protocol;
    ip.writeUInt32BE(from.address, 12);
    ip.writeUInt32BE(to.address, 16);
    ip.writeUInt16BE(checksum(ip) % 0xffff, 10);

    const body = record.subarray(HEADER.record + HEADER.ip);
    body.writeUInt16BE(from.port, 0);
    body.writeUInt16BE(to.port, 2);
    // Modulo 0xffff, an address equals the sum of its halves. UDP keeps a checksum of 0 for "none"; TCP does not.
    const sum = checksum(body, from.address + to.address + protocol + body.length);
    if (protocol === UDP) body.writeUInt16BE(sum, 6);
    else body.writeUInt16BE(sum % 0xffff, 16);
    this.#write(record);
  }
}
