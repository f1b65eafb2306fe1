import { randomInt } from "node:crypto";
import { connect, type Socket } from "node:net";

/** Emits `bytes` from one buffer. A new one for each read would bring collections that count as the server's delay. */
export function connectQuietly(host: string, port: number): Socket {
  const buffer = Buffer.alloc(1 << 16);
  const callback = (length: number): boolean => {
    socket.emit("bytes", buffer.subarray(0, length));
    return true;
  };
  const socket = connect({ host, port, noDelay: true, onread: { buffer, callback } });
  return socket;
}

/** An open connection to an HSS or an HLR. */
export interface Link {
  socket: Socket;
  /** The bytes of one request. */
  size: number;
  write(out: Buffer, at: number, imsi: string, id: number): void;
  /** The length of the message that starts here; four bytes of it have come. */
  lengthAt(bytes: Buffer, at: number): number;
  /** The id of the request that this message answers. Throws at a refusal. */
  read(bytes: Buffer, at: number, end: number): number | undefined;
}

export interface Load {
  subscribers: number;
  seconds: number;
  /** Keeps this many requests open. */
  inFlight?: number;
  /** Sends at this rate, whatever has been answered. */
  perSecond?: number;
  /** Ends the load early. */
  until?(): boolean;
}

export interface Outcome {
  perSecond: number;
  answers: number;
  p99Ms: number;
}

export const IN_FLIGHT = 64;
const MAX_PER_SECOND = 500_000;
const LATE_MS = 10_000;

/** The IMSIs that `muster subscribers generate` makes. */
export const imsiAt = (index: number): string => `00101${String(index + 1).padStart(10, "0")}`;

/** Asks about subscribers drawn at random. A wait counts from when its request was due. */
export function drive(
  link: Link,
  { subscribers, seconds, inFlight = 0, perSecond = 0, until }: Load,
): Promise<Outcome> {
  const { socket, size } = link;
  const dueAt = new Float64Array(Math.ceil((seconds + 1) * (perSecond || MAX_PER_SECOND)));
  const waits = new Float64Array(dueAt.length);
  let [sent, answered] = [0, 0];
  const start = performance.now();
  let end = start + seconds * 1000;
  let rest: Buffer = Buffer.alloc(0);

  function send(): void {
    const now = performance.now();
    const owed = perSecond ? Math.floor(((now - start) * perSecond) / 1000) : answered + inFlight;
    if (now > end || owed <= sent) return;
    const out = Buffer.allocUnsafe((owed - sent) * size);
    for (let at = 0; at < out.length; at += size) {
      link.write(out, at, imsiAt(randomInt(subscribers)), sent);
      dueAt[sent] = perSecond ? start + (sent * 1000) / perSecond : now;
      sent++;
    }
    socket.write(out);
  }

  function receive(chunk: Buffer): void {
    const bytes = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk;
    const now = performance.now();
    let at = 0;
    while (at + 4 <= bytes.length && at + link.lengthAt(bytes, at) <= bytes.length) {
      const next = at + link.lengthAt(bytes, at);
      const id = link.read(bytes, at, next);
      if (id !== undefined) waits[answered++] = now - (dueAt[id] as number);
      at = next;
    }
    rest = Buffer.from(bytes.subarray(at));
    send();
  }

  return new Promise((resolve, reject) => {
    const timer = setInterval(
      (): void => {
        send();
        const now = performance.now();
        if (until?.()) end = Math.min(end, now);
        if (now > end + LATE_MS) reject(new Error(`${sent - answered} requests got no answer`));
        else if (now < end || answered < sent) return;
        clearInterval(timer);
        socket.off("bytes", receive);
        const p99Ms = waits.subarray(0, answered).sort()[Math.floor(answered * 0.99)] as number;
        resolve({ perSecond: (answered * 1000) / (now - start), answers: answered, p99Ms });
      },
      perSecond ? 1 : 10,
    );
    socket.on("bytes", receive);
    send();
  });
}
