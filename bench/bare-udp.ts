import { createSocket } from "node:dgram";
import { WORK, type Work } from "./bare-work.ts";

// The yardstick for `muster serving`: it answers each datagram with a recorded one, and does nothing else.

const FRAME_NUMBER = 8;
/** By the length of the datagram that they answer. */
const replies = new Map<number, string>(JSON.parse(process.argv[2] as string));
const recorded = new Map([...replies].map(([length, hex]) => [length, Buffer.from(hex, "hex")]));
/** A datagram of this length opens an attach, and costs the work that is named. */
const opener = Number(process.argv[3]);
const work = WORK[process.argv[4] as Work];

const socket = createSocket({
  type: "udp4",
  recvBufferSize: 8 << 20,
  lookup: (name, _, done): void => done(null, name, 4),
});
socket.on("message", (datagram, from): void => {
  const template = recorded.get(datagram.length);
  if (!template) return;
  if (datagram.length === opener) work(datagram);
  const reply = Buffer.from(template);
  reply.writeUInt32BE(datagram.readUInt32BE(FRAME_NUMBER), FRAME_NUMBER);
  socket.send(reply, from.port, from.address);
});
socket.bind(0, "127.0.0.1", (): void => {
  console.error(JSON.stringify({ address: `127.0.0.1:${socket.address().port}`, msg: "listening" }));
});
