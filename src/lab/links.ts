import { type Env, type Random, randomFraction } from "../core/env.ts";
import { MusterError } from "../core/errors.ts";
import type { HomeLink, RadioLink } from "../wire/link.ts";
import type { Meter } from "./meter.ts";

/** A request that would queue for longer than a Diameter client waits is turned away. */
const MAX_QUEUE_MS = 10_000;

/** One way on the simulated local link. */
export const LOCAL_DELAY_MS = 2;

export interface Backhaul {
  homeRttMs: number;
  /** Each way, in bits a second; undefined for no limit. */
  homeRate?: number | undefined;
}

/** One direction of the backhaul: a queue that drains at a fixed rate, then the flight time. */
class Pipe {
  #freeAt = 0;
  readonly #env: Env;
  readonly #backhaul: Backhaul;

  constructor(env: Env, backhaul: Backhaul) {
    this.#env = env;
    this.#backhaul = backhaul;
  }

  get queuedMs(): number {
    return this.#freeAt - this.#env.now();
  }

  carry(message: Buffer, deliver: () => void): void {
    const { homeRttMs, homeRate } = this.#backhaul;
    const now = this.#env.now();
    this.#freeAt = Math.max(this.#freeAt, now) + (homeRate ? (message.length * 8000) / homeRate : 0);
    const delay = this.#freeAt - now + homeRttMs / 2;
    if (delay > 0) this.#env.setTimer(delay, deliver);
    else deliver();
  }
}

/** Gives a home link a distance and a bandwidth, and meters it at the serving node's end. */
export function shapeHome(link: HomeLink, env: Env, backhaul: Backhaul, meter: Meter): HomeLink {
  const up = new Pipe(env, backhaul);
  const down = new Pipe(env, backhaul);
  return {
    get realm(): string | undefined {
      return link.realm;
    },
    get mayBeMuster(): boolean | undefined {
      return link.mayBeMuster;
    },
    listen: link.listen?.bind(link),
    request(message, done): void {
      if (up.queuedMs + down.queuedMs > MAX_QUEUE_MS) {
        env.setTimer(0, (): void => done(new MusterError("busy", "the link to home is full")));
        return;
      }
      up.carry(message, (): void => {
        link.request(message, (error, answer): void => {
          if (!answer) {
            done(error);
            return;
          }
          down.carry(answer, (): void => {
            meter.diameter(env.now(), false, answer);
            done(undefined, answer);
          });
        });
        // After the link has written its hop-by-hop id, so that a capture pairs request and answer.
        meter.diameter(env.now(), true, message);
      });
    },
  };
}

export interface RadioConditions {
  /** The chance that a PDU is lost, each way. */
  loss: number;
  radioRttMs: number;
}

/** Gives the devices' end of a radio link loss and delay, and meters it. */
export function shapeRadio(
  link: RadioLink<number>,
  env: Env,
  random: Random,
  conditions: RadioConditions,
  meter: Meter,
): RadioLink<number> {
  function carry(uplink: boolean, device: number, pdu: Buffer, deliver: (device: number, pdu: Buffer) => void): void {
    const { loss, radioRttMs } = conditions;
    meter.radio(env.now(), uplink, device, pdu);
    if (loss > 0 && randomFraction(random) < loss) return;
    if (radioRttMs > 0) env.setTimer(radioRttMs / 2, (): void => deliver(device, pdu));
    else deliver(device, pdu);
  }
  const send = link.send.bind(link);
  return {
    send: (device, pdu): void => carry(true, device, pdu, send),
    listen: (receive): void => link.listen((device, pdu): void => carry(false, device, pdu, receive)),
  };
}
