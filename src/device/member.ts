import type { Env, Random } from "../core/env.ts";
import { type Role, sleep } from "../core/task.ts";
import type { DeviceKey } from "../crypto/algorithm.ts";
import type { UsimAnswer } from "../crypto/usim.ts";
import type { MemberIo, Membership, Protocol, Uplink } from "../protocols/protocol.ts";
import type { Credentials } from "../protocols/shared/credentials.ts";
import type { Location } from "../wire/nas/location.ts";
import { LocalPort } from "./local.ts";

/** What all the devices of one fleet have in common. */
export interface DeviceSetting {
  env: Env;
  protocol: Protocol;
  location: Location;
  repaired(repair: string): boolean;
  /** The credentials changed and should be stored. */
  onChange?(credentials: Credentials): void;
}

export interface HostSession {
  readonly secret: Buffer;
  sendProtected(plain: Buffer): void;
}

/** The USIM of a card that keeps K to itself. */
export interface CardUsim {
  authenticate(rand: Buffer, autn: Buffer): Promise<UsimAnswer>;
}

/** The device that a role runs on. */
export interface Host {
  readonly id: number;
  readonly setting: DeviceSetting;
  readonly credentials: Credentials;
  readonly card: CardUsim | undefined;
  sendLocal(to: number | undefined, pdu: Buffer): void;
  startRelaying(): void;
  readonly session: HostSession | undefined;
}

/** A role's view of its device and of the local link. */
export class MemberContext implements MemberIo<unknown> {
  readonly imsi: string;
  readonly key: DeviceKey;
  readonly random: Random;
  readonly repaired: (repair: string) => boolean;
  /** Made on first use, since most protocols have no local link. */
  port: LocalPort | undefined;
  /** Likewise, for what the node sends in the session. */
  inbox: LocalPort | undefined;
  protected readonly device: Host;

  constructor(device: Host) {
    this.device = device;
    this.imsi = device.credentials.imsi;
    this.key = device.credentials.key;
    this.random = device.setting.env.random;
    this.repaired = device.setting.repaired;
  }

  get group(): Membership {
    return this.device.credentials.group as Membership;
  }

  get local(): LocalPort {
    const { device } = this;
    this.port ??= new LocalPort(device.setting.env, device.id, (to, pdu): void => device.sendLocal(to, pdu));
    return this.port;
  }

  get uplink(): Uplink | undefined {
    const { session, setting } = this.device;
    if (!session) return undefined;
    this.inbox ??= new LocalPort(setting.env, 0, (): void => {});
    return {
      secret: session.secret,
      send: (message, fields): void => session.sendProtected(message.encode(fields)),
      receive: this.inbox.receive.bind(this.inbox),
    };
  }

  get state(): unknown {
    return this.device.credentials.protocols[this.device.setting.protocol.name];
  }

  set state(state: unknown) {
    this.device.credentials.protocols[this.device.setting.protocol.name] = state;
  }

  now(): number {
    return this.device.setting.env.now();
  }

  sleep(ms: number): Role<void> {
    return sleep(this.device.setting.env, ms);
  }

  save(): void {
    this.device.setting.onChange?.(this.device.credentials);
  }
}
