import { type Random, randomFraction, type Timer } from "../core/env.ts";
import type { Credentials } from "../protocols/credentials.ts";
import type { RadioLink } from "../wire/link.ts";
import type { Location } from "../wire/nas/location.ts";
import { Hub } from "./hub.ts";
import { DeviceNode, type DeviceNodeSetting } from "./node.ts";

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

/** Many devices on one radio link, with a local link for each group. A device's number on the link is its place in the fleet. */
export class Fleet {
  readonly devices: DeviceNode[];
  private readonly setting: DeviceNodeSetting;
  private readonly hubs = new Map<number | undefined, Hub>();
  private waking: Timer | undefined;

  constructor(setting: FleetSetting, radio: RadioLink<number>, members: readonly Credentials[]) {
    const { carryLocal = (_, deliver): void => deliver() } = setting;
    this.setting = {
      ...setting,
      transmit: (id, pdu): void => radio.send(id, pdu),
      transmitLocal: (device, to, pdu): void =>
        carryLocal(pdu, (): void => this.hubOf(device).send(device.id, to, pdu)),
    };
    this.devices = members.map((credentials, id) => new DeviceNode(this.setting, id, credentials));
    radio.listen((id, pdu): void => this.devices[id]?.receive(pdu));
  }

  /** Every device attaches once. */
  round({ arrival, windowMs, onResult }: RoundOptions, devices: readonly DeviceNode[] = this.devices): Promise<void> {
    const { env } = this.setting;
    const start = env.now();
    const queue = devices.map((device) => ({ device, at: start + windowMs * arrivalShare(arrival, env.random) }));
    queue.sort((a, b) => b.at - a.at);
    return new Promise((resolve) => {
      let left = queue.length;
      if (left === 0) resolve();
      const wake = (): void => {
        for (let next = queue.at(-1); next; next = queue.at(-1)) {
          const { device, at } = next;
          if (at > env.now()) {
            this.waking = env.setTimer(Math.ceil(at - env.now()), wake);
            return;
          }
          queue.pop();
          const wokeAt = arrival === "burst" ? at : env.now();
          device.attach((error): void => {
            onResult(device, env.now() - wokeAt, error);
            if (--left === 0) resolve();
          });
        }
      };
      wake();
    });
  }

  moveTo(location: Location): void {
    this.setting.location = location;
  }

  stop(): void {
    this.waking?.cancel();
    for (const device of this.devices) device.stop();
  }

  /** The hubs are made on first use, since most protocols need none. */
  private hubOf({ credentials }: DeviceNode): Hub {
    if (this.hubs.size === 0) {
      for (const device of this.devices) {
        const gid = device.credentials.group?.gid;
        const hub = this.hubs.get(gid) ?? new Hub();
        this.hubs.set(gid, hub);
        hub.join(device.id, (from, pdu): void => device.receiveLocal(from, pdu));
      }
    }
    return this.hubs.get(credentials.group?.gid) as Hub;
  }
}
