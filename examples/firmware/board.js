// All that the device asks of its hardware. A port rewrites this file; each `await` elsewhere is a blocking call.
import { randomBytes } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { renameSync, writeFileSync } from "node:fs";
import { isIPv6 } from "node:net";
import { createInterface } from "node:readline";
import { formatCredentials } from "./credentials.js";
import { hex } from "./crypto.js";
import { frame, startLink, unframe } from "./framing.js";

const MAX_QUEUED = 64;

/** Stands in for a card reader: each command is a line of output, and its reply a line of input. */
export function openReader() {
  const lines = createInterface({ input: process.stdin })[Symbol.asyncIterator]();
  return async function transmit(apdu) {
    console.log(`card ${apdu.toString("hex")}`);
    return hex((await lines.next()).value ?? "");
  };
}

export async function openBoard({ host, port, lai, file, clock }) {
  const socket = createSocket(isIPv6(host) ? "udp6" : "udp4");
  socket.connect(port, host);
  await once(socket, "connect");

  const link = startLink(randomBytes(4));
  const queue = [];
  let wake = () => {};
  // A port that is closed for now is only loss, which the timers repair.
  socket.on("error", () => {});
  socket.on("message", (datagram) => {
    const pdu = unframe(link, datagram);
    if (!pdu || queue.length === MAX_QUEUED) return;
    queue.push(pdu);
    wake();
  });

  return {
    /** The cell's location, 5 octets. */
    lai,
    /** Seconds since 1970, right or wrong. */
    clock,
    /** For timers: it never jumps. */
    millis: () => performance.now(),
    random: randomBytes,

    async send(pdu) {
      for (const datagram of frame(link, pdu)) await new Promise((sent) => socket.send(datagram, sent));
    },

    /** The next PDU, or null once `millis` reaches `until`. */
    async receive(until) {
      const wait = until - performance.now();
      if (wait <= 0) return null;
      if (queue.length === 0) {
        let timer;
        await new Promise((resolve) => {
          wake = resolve;
          timer = setTimeout(resolve, wait);
        });
        clearTimeout(timer);
      }
      return queue.shift() ?? null;
    },

    /** A power cut leaves the old credentials or the new, never a part of each. */
    store(credentials) {
      writeFileSync(`${file}.new`, `${formatCredentials(credentials)}\n`, { mode: 0o600, flush: true });
      renameSync(`${file}.new`, file);
    },

    close: () => socket.close(),
  };
}
