import { randomFraction } from "../core/env.ts";
import { hasCode } from "../core/errors.ts";
import type { Role } from "../core/task.ts";
import { enrol } from "../protocols/shared/enrolment/device.ts";
import { parseHomeKey } from "../protocols/shared/enrolment/keys.ts";
import type { Attempt } from "./attempt.ts";
import type { Host } from "./member.ts";

/** Decides when a device enrols during one attach. It completes an enrolment once at most. */
export class Enroller {
  readonly #device: Host;
  #done = false;
  #triedEarly = false;
  #refusal: unknown;

  constructor(device: Host) {
    this.#device = device;
  }

  /** Enrols if the device must, or if its root is getting old. `start` opens a conversation. */
  *beforeAttempt(start: () => Attempt): Role<void> {
    const { credentials, setting, card } = this.#device;
    const { name, home } = setting.protocol;
    if (!home || this.#done) return;
    const needed = this.#refusal || !credentials.group || credentials.protocols[name] === undefined;
    if (!needed) {
      if (this.#triedEarly || setting.env.now() < (credentials.renewAt ?? Infinity)) return;
      this.#triedEarly = true;
    }
    try {
      yield* this.#enrol(start());
    } catch (error) {
      // A device with K enrols only on the chance that a card has, so the refusal is what its user needs to know.
      if (needed && !card) {
        this.#done = true;
        throw this.#refusal;
      }
      // Otherwise the old root may still do, and must while home is out of reach.
      if (needed) throw error;
    }
  }

  /** Whether an enrolment may mend this failure, and so comes next. */
  mends(error: unknown): boolean {
    const { credentials, setting, card } = this.#device;
    if (!setting.protocol.home || this.#done || this.#refusal) return false;
    // A false cell can refuse anyone, which must not make a device with K show an IMSI that it otherwise hides.
    if (!card && !credentials.homeKey) return false;
    if (!credentials.group || credentials.protocols[setting.protocol.name] === undefined) return false;
    if (!hasCode(error, "authentication-failed", "unknown-subscriber", "stale-credentials", "not-allowed"))
      return false;
    this.#refusal = error;
    return true;
  }

  *#enrol(io: Attempt): Role<void> {
    const { credentials, setting, card } = this.#device;
    const { protocol, env } = setting;
    const homeKey = credentials.homeKey === undefined ? undefined : parseHomeKey(credentials.homeKey);
    const { root, seconds, group, state } = yield* enrol(io, protocol, homeKey);
    this.#done = true;
    credentials.renewAt = undefined;
    if (card) {
      credentials.key = { root };
      // Devices that enrolled together must not all return together.
      credentials.renewAt = Math.floor(env.now() + (seconds * 1000 * (2 + randomFraction(env.random))) / 4);
    }
    // Under the same root a fresh state would use old identities again. Under another, no old state is of use.
    if (card || group.gid !== credentials.group?.gid || group.slot !== credentials.group.slot) {
      credentials.group = group;
      credentials.protocols = { [protocol.name]: state };
    }
    io.save();
  }
}
