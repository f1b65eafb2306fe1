import { type Random, randomFraction, type Timer } from "../core/env.ts";
import { join } from "../crypto/bytes.ts";
import type { PackedCredentials } from "../protocols/shared/credentials.ts";
import type { RadioLink } from "../wire/link.ts";
import type { Location } from "../wire/nas/location.ts";
import { Hub } from "./hub.ts";
import { DeviceNode, type DeviceNodeSetting } from "./node.ts";

/** Of a protected PDU. Its MAC and sequence number tell it from any other. */
const HEADER = 6;

export const ARRIVALS = ["burst", "uniform", "beta"] as const;
export type Arrival = (typeof ARRIVALS)[number];

/** When a device wakes, as a share of the window. */
function arrivalShare(arrival: Arrival, random: Random): number {
  if (arrival === "burst") return 0;
  if (arrival === "uniform") return randomFraction(random);
  // Beta(3, 4), the model of TR 37.868, is the third smallest of six uniform draws.
  return Array.from({ length: 6 }, () => randomFraction(random)).sort((a, b) => a - b)[2] as number;
}

export interface RoundOptions {
  arrival: Arrival;
  windowMs: number;
  /** Called as each device gets in or gives up. */
  onResult(device: DeviceNode, latencyMs: number, error: unknown): void;
}

export interface FleetSetting extends Omit<DeviceNodeSetting, "transmit" | "transmitLocal"> {
  /** Stands between members on the local link, to meter or delay it. */
  carryLocal?(pdu: Buffer, deliver: () => void): void;
}

/**
 * Many devices on one radio link, with a local link for each group. A device's number on the link is its place in the
 * fleet. Between attaches it is only its stored credentials, which lets a million fit in memory.
 */
export class Fleet {
  readonly #setting: DeviceNodeSetting;
  readonly #stored: PackedCredentials;
  /** Not a Map, whose discarded tables would keep sleeping devices from being collected young. */
  readonly #awake: (DeviceNode | undefined)[];
  /** Enough of each sleeping device's last exchange to answer a repeated Attach Accept. */
  readonly #lastWords: (string | undefined)[];
  readonly #hubs = new Map<number | undefined, Hub>();
  #waking: Timer | undefined;

  /** Once the fleet is stopped, `stored` has the devices' new state. */
  constructor(setting: FleetSetting, radio: RadioLink<number>, stored: PackedCredentials) {
    const { carryLocal = (_, deliver): void => deliver() } = setting;
    this.#setting = {
      ...setting,
      transmit: (id, pdu): void => radio.send(id, pdu),
      transmitLocal: (device, to, pdu): void =>
        carryLocal(pdu, (): void => this.#hubOf(device).send(device.id, to, pdu)),
    };
    this.#stored = stored;
    this.#awake = new Array(stored.length).fill(undefined);
    this.#lastWords = new Array(stored.length).fill(undefined);
    radio.listen((id, pdu): void => {
      const device = this.#awake[id];
      if (device) device.receive(pdu);
      else this.#replyAgain(id, pdu);
    });
  }

  /** Every device attaches once. */
  round({ arrival, windowMs, onResult }: RoundOptions): Promise<void> {
    const { env } = this.#setting;
    const start = env.now();
    const times = Float64Array.from(
      { length: this.#stored.length },
      () => start + windowMs * arrivalShare(arrival, env.random),
    );
    const timeOf = (id: number): number => times[id] as number;
    const queue = Array.from(times, (_, id) => id).sort((a, b) => timeOf(b) - timeOf(a));
    return new Promise((resolve) => {
      let left = queue.length;
      if (left === 0) resolve();
      const wake = (): void => {
        for (let id = queue.at(-1); id !== undefined; id = queue.at(-1)) {
          if (timeOf(id) > env.now()) {
            this.#waking = env.setTimer(Math.ceil(timeOf(id) - env.now()), wake);
            return;
          }
          queue.pop();
          const wokeAt = arrival === "burst" ? start : env.now();
          const device = this.#wake(id);
          device.attach((error): void => {
            onResult(device, env.now() - wokeAt, error);
            if (this.#hubs.size === 0) this.#putToSleep(device);
            if (--left === 0) resolve();
          });
        }
      };
      wake();
    });
  }

  moveTo(location: Location): void {
    this.#setting.location = location;
  }

  stop(): void {
    this.#waking?.cancel();
    for (const device of this.#awake) {
      if (!device) continue;
      device.stop();
      this.#putToSleep(device);
    }
  }

  #wake(id: number): DeviceNode {
    const device = this.#awake[id] ?? new DeviceNode(this.#setting, id, this.#stored.get(id));
    this.#awake[id] = device;
    return device;
  }

  #putToSleep({ id, credentials, lastExchange }: DeviceNode): void {
    this.#awake[id] = undefined;
    this.#stored.set(id, credentials);
    this.#lastWords[id] =
      lastExchange && join(lastExchange.heard.subarray(0, HEADER), lastExchange.reply).toString("latin1");
  }

  #replyAgain(id: number, pdu: Buffer): void {
    const words = this.#lastWords[id];
    if (pdu.length < HEADER || !words?.startsWith(pdu.toString("latin1", 0, HEADER))) return;
    this.#setting.transmit(id, Buffer.from(words.slice(HEADER), "latin1"));
  }

  /** The hubs are made on first use, since most protocols need none. Devices that may hear each other stay awake. */
  #hubOf({ credentials }: DeviceNode): Hub {
    if (this.#hubs.size === 0) {
      for (let id = 0; id < this.#stored.length; id++) {
        const device = this.#wake(id);
        const gid = device.credentials.group?.gid;
        const hub = this.#hubs.get(gid) ?? new Hub();
        this.#hubs.set(gid, hub);
        hub.join(id, (from, pdu): void => device.receiveLocal(from, pdu));
      }
    }
    return this.#hubs.get(credentials.group?.gid) as Hub;
  }
}
