import { createSocket } from "node:dgram";
import { systemEnv } from "../src/core/env.ts";
import { X25519 } from "../src/crypto/x25519.ts";

// The yardstick for `muster serving`: it answers each datagram with a recorded one, and does nothing else.

const FRAME_NUMBER = 8;
/** By the length of the datagram that they answer. */
const replies = new Map<number, string>(JSON.parse(process.argv[2] as string));
const recorded = new Map([...replies].map(([length, hex]) => [length, Buffer.from(hex, "hex")]));
/** If given, a datagram of this length ends in a share, and costs a key pair and a shared secret. */
const withShare = Number(process.argv[3] ?? 0);

const socket = createSocket({
  type: "udp4",
  recvBufferSize: 8 << 20,
  lookup: (name, _, done): void => done(null, name, 4),
});
socket.on("message", (datagram, from): void => {
  const template = recorded.get(datagram.length);
  if (!template) return;
  if (datagram.length === withShare) new X25519(systemEnv.random(32)).sharedSecret(datagram.subarray(-32));
  const reply = Buffer.from(template);
  reply.writeUInt32BE(datagram.readUInt32BE(FRAME_NUMBER), FRAME_NUMBER);
  socket.send(reply, from.port, from.address);
});
socket.bind(0, "127.0.0.1", (): void => {
  console.error(JSON.stringify({ address: `127.0.0.1:${socket.address().port}`, msg: "listening" }));
});
