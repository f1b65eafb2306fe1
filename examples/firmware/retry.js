// "Timers and refusals" in docs/wire.md.
import { hex, startsWith } from "./crypto.js";

const T3410_MS = 15_000;
const SENDS = 3;
const ATTEMPTS = 5;
const PASSING_CAUSES = [17, 22];
const DISOWNING_CAUSES = [8, 11];

/** Ends an attempt; in C, a negative return value. Trying again may mend a `passing` one, enrolling a `disowned` one. */
export class Failure extends Error {
  constructor(message, { passing = false, disowned = false } = {}) {
    super(message);
    this.passing = passing;
    this.disowned = disowned;
  }
}

/** Runs `attempt` until it succeeds. It gets `ask`, which sends a PDU and waits for the reply that `take` accepts. */
export async function withRetries(board, attempt) {
  for (let n = 1; ; n++) {
    const run = { lastTaken: null };
    try {
      return await attempt((pdu, take) => ask(board, run, pdu, take));
    } catch (failure) {
      if (!failure.passing || n === ATTEMPTS) throw failure;
    }
    // What arrives during the pause belongs to the attempt that failed.
    const until = board.millis() + 10_000 + (board.random(4).readUInt32BE() % 10_001);
    while (await board.receive(until));
  }
}

async function ask(board, run, pdu, take) {
  for (let sent = 0; sent < SENDS; sent++) {
    await board.send(pdu);
    const until = board.millis() + T3410_MS;
    for (let reply = await board.receive(until); reply; reply = await board.receive(until)) {
      if (startsWith(reply, hex("0754")))
        throw new Failure("Authentication Reject: the keys differ", { disowned: true });
      if (startsWith(reply, hex("0744")) && reply.length >= 3) {
        throw new Failure(`Attach Reject #${reply[2]}`, {
          passing: PASSING_CAUSES.includes(reply[2]),
          disowned: DISOWNING_CAUSES.includes(reply[2]),
        });
      }
      if (run.lastTaken?.equals(reply)) {
        await board.send(pdu);
        continue;
      }
      const result = take(reply);
      if (!result) continue;
      run.lastTaken = reply;
      return result;
    }
  }
  throw new Failure("the network does not answer", { passing: true });
}
