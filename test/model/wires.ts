import { setImmediate as nextTurn } from "node:timers/promises";
import { MusterError } from "../../src/core/errors.ts";
import { MemoryStateFile } from "../../src/lab/simulation.ts";

/** The longest wait of the real Diameter client before it dials again. */
const REDIAL_MS = 2000;

/** Time for one run of a program. Its timers die with it, and promises settle before the clock moves on. */
export function runOn(clock) {
  const run = {
    alive: true,
    random: clock.random,
    now: () => clock.now(),
    uptime: () => clock.uptime(),
    hold: (work) => clock.hold(work),
    setTimer: (ms, action) =>
      clock.setTimer(ms, () => {
        if (!run.alive) return;
        action();
        clock.hold(nextTurn());
      }),
  };
  return run;
}

/** A state file that a dead run can no longer write to. */
export class Disk {
  #file = new MemoryStateFile();

  openFor(run) {
    return {
      load: (now) => this.#file.load(now),
      write: (puts, deletes) => run.alive && this.#file.write(puts, deletes),
      close() {},
    };
  }
}

/** A Diameter link as TCP gives it: in order while it is open, and what is on its way is lost when it closes. */
export class Wire {
  /** The client as the server sees it, while the link is open. */
  peer;
  #env;
  #options;
  #client;
  #server;
  #isCut = false;
  #pending = new Set();
  #onTheWay = [];
  #stalledUntil = 0;
  #dialling;

  /** `options` has `delayMs`, the client's `identity`, `isMuster`, the server's `realm`, and `trace`. */
  constructor(env, options) {
    this.#env = env;
    this.#options = options;
  }

  /** The `HomeLink` of a client that has just started. */
  dial() {
    const client = { answer: undefined, onOpen() {} };
    const wire = this;
    this.#client = client;
    this.#reset(0);
    return {
      realm: this.#options.realm,
      mayBeMuster: true,
      get connected() {
        return !!wire.peer && wire.#client === client;
      },
      listen: (answer, onOpen) => Object.assign(client, { answer, onOpen }),
      request: (message, done) => this.#ask(this.#client === client && this.peer, this.#server, message, done),
    };
  }

  hangUp() {
    this.#client = undefined;
    this.#reset();
  }

  /** Undefined while the server is down. */
  serve(answer) {
    this.#server = answer;
    this.#reset();
  }

  set cut(isCut) {
    if (isCut === this.#isCut) return;
    this.#isCut = isCut;
    this.#reset();
  }

  /** Nothing arrives for a while, and nothing is lost. */
  stall(ms) {
    this.#stalledUntil = Math.max(this.#stalledUntil, this.#env.uptime() + ms);
  }

  #reset(waitMs = (this.#env.random(1)[0] / 255) ** 3 * REDIAL_MS) {
    this.peer = undefined;
    this.#onTheWay = [];
    this.#stalledUntil = 0;
    for (const done of this.#pending) this.#fail(done);
    this.#pending.clear();
    this.#dialling?.cancel();
    const client = this.#client;
    if (this.#isCut || !client || !this.#server) return;
    this.#dialling = this.#env.setTimer(waitMs + 4 * this.#options.delayMs, () => {
      const { identity, isMuster } = this.#options;
      const request = (message, done) => this.#ask(this.peer === peer && peer, client.answer, message, done);
      const peer = { ...identity, remoteAddress: "simulated", relays: false, isMuster, request };
      this.peer = peer;
      client.onOpen();
    });
  }

  #fail(done) {
    this.#env.setTimer(0, () => done(new MusterError("home-unreachable", "the link is down")));
  }

  #carry(peer, message, arrive) {
    if (this.peer !== peer) return;
    // Timers that are due at one moment may differ by rounding, so the order is kept here.
    this.#onTheWay.push(() => {
      if (this.peer !== peer) return;
      this.#options.trace?.(message);
      arrive();
    });
    const onTheWay = this.#onTheWay;
    const waitMs = Math.max(0, this.#stalledUntil - this.#env.uptime()) + this.#options.delayMs;
    this.#env.setTimer(waitMs, () => onTheWay.shift()());
  }

  #ask(peer, answer, message, done) {
    if (!peer) return this.#fail(done);
    const waiting = (...result) => done(...result);
    const copy = Buffer.from(message);
    this.#pending.add(waiting);
    this.#carry(peer, copy, async () => {
      const reply = await answer(copy, peer);
      this.#carry(peer, reply, () => this.#pending.delete(waiting) && waiting(undefined, reply));
    });
  }
}
