import type { Env, Timer } from "../core/env.ts";
import { counting, Operations } from "../crypto/operations.ts";
import { type Credentials, formatCredentials } from "../protocols/shared/credentials.ts";
import type { RadioLink } from "../wire/link.ts";

/** What a protocol costs a device. Operations and messages are means for one attach, a leader's share included. */
export interface DeviceCost {
  operations: Operations;
  /** `sent` and `received` on the radio; `local` are sent to other members. */
  messages: { sent: number; received: number; local: number };
  /** The device's line of credentials after its last attach. */
  storedBytes: { mean: number; max: number };
}

const meanOf = (total: number, count: number): number => Math.round((100 * total) / Math.max(count, 1)) / 100;

function means<T extends object>(totals: T, count: number): T {
  return Object.fromEntries(Object.entries(totals).map(([name, total]) => [name, meanOf(total, count)])) as T;
}

/** Stands at every way into a fleet's code (its timers and its links), and counts what that code then does. */
export class DeviceMeter {
  readonly #operations = new Operations();
  readonly #messages = { sent: 0, received: 0, local: 0 };
  readonly #stored = { devices: 0, bytes: 0, max: 0 };

  run<T>(work: () => T): T {
    return counting(this.#operations, work);
  }

  /** The devices' own time: that of `env`, less what `behindMs` gives. */
  env(env: Env, behindMs: () => number): Env {
    return {
      random: env.random,
      now: (): number => env.now() - behindMs(),
      uptime: (): number => env.uptime(),
      setTimer: (ms, action): Timer => env.setTimer(ms, (): void => this.run(action)),
    };
  }

  radio(link: RadioLink<number>): RadioLink<number> {
    return {
      send: (device, pdu): void => {
        this.#messages.sent++;
        link.send(device, pdu);
      },
      listen: (receive): void =>
        link.listen((device, pdu): void => {
          this.#messages.received++;
          this.run((): void => receive(device, pdu));
        }),
    };
  }

  sentLocally(): void {
    this.#messages.local++;
  }

  stores(credentials: Credentials): void {
    const bytes = formatCredentials(credentials).length;
    this.#stored.devices++;
    this.#stored.bytes += bytes;
    this.#stored.max = Math.max(this.#stored.max, bytes);
  }

  cost(attaches: number): DeviceCost {
    const { devices, bytes, max } = this.#stored;
    return {
      operations: means(this.#operations, attaches),
      messages: means(this.#messages, attaches),
      storedBytes: { mean: meanOf(bytes, devices), max },
    };
  }
}
