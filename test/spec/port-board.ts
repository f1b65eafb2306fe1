import { readFileSync } from "node:fs";
import { formatCredentials } from "../../examples/firmware/credentials.js";
import { hex } from "../../examples/firmware/crypto.js";

export const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");
export const vectors = JSON.parse(read("docs/spec/vectors.json"));
export const text = (octets) => octets.toString("hex");
export const sends = (vector) => vector.pdus.flatMap((pdu) => pdu.send ?? []);

/** Hardware in simulated time. `network` gives the replies to each PDU; by default, those of the vector. */
export function boardFor(vector, network = (pdu) => replyIn(vector, pdu)) {
  const drawn = [vector.nonce, vector.x25519PrivateKey, ...(vector.x25519PrivateKeys ?? [])].filter(Boolean).map(hex);
  const queue = [];
  let now = 0;
  const board = {
    sent: [],
    stored: undefined,
    lai: hex(vectors.lai),
    clock: () => vector.clock,
    millis: () => now,
    random: (length) => (drawn[0]?.length === length ? drawn.shift() : Buffer.alloc(length, board.sent.length)),
    store(credentials) {
      board.stored = JSON.parse(formatCredentials(credentials));
    },
    send(pdu) {
      board.sent.push({ at: now, pdu: text(pdu), stored: board.stored });
      queue.push(...network(text(pdu)).map(hex));
    },
    receive(until) {
      if (queue.length === 0) now = until;
      return queue.shift() ?? null;
    },
  };
  return board;
}

export function replyIn(vector, sent) {
  const index = vector.pdus.findIndex((pdu) => pdu.send === sent);
  return index < 0 ? [] : [vector.pdus[index + 1].receive];
}
