import type { CardUsim } from "../device/member.ts";
import { DeviceNode, type DeviceNodeSetting } from "../device/node.ts";
import { credentialsOf } from "../home/groups/provision.ts";
import type { Protocol } from "../protocols/protocol.ts";
import { repairSwitch, type Unrepaired } from "../protocols/registry.ts";
import { type Credentials, formatCredentials, parseCredentials } from "../protocols/shared/credentials.ts";
import type { Group, Policy } from "../protocols/shared/group.ts";
import { defaultPolicy, withSettings } from "../protocols/shared/policy.ts";
import type { Refusal } from "../serving/options.ts";
import type { Session } from "../serving/session.ts";
import type { SimulatedClock } from "./clock.ts";
import { LOCAL_DELAY_MS } from "./links.ts";
import type { Meter } from "./meter.ts";
import { labSubscribers } from "./population.ts";
import { MemoryStateFile, Simulation, type Site, type SiteOptions } from "./simulation.ts";

const RADIO_DELAY_MS = 10;
const GROUP = "group";

/** One PDU on the air. */
export interface Packet {
  at: number;
  link: "uplink" | "downlink" | "local";
  site: Site;
  /** The link address of the device that sent it, or that it is for. */
  device: number;
  /** On the local link, whom it is for; undefined for everyone. */
  to?: number | undefined;
  pdu: Buffer;
}

export interface WorldOptions {
  protocol: Protocol;
  devices: number;
  seed?: number;
  homeRttMs?: number;
  policy?: Partial<Policy>;
  settings?: readonly string[];
  unrepaired?: Unrepaired;
  meter?: Meter;
}

/** One group in a simulation whose radio and local links can be watched and tampered with, PDU by PDU. */
export class World {
  readonly simulation: Simulation;
  readonly env: SimulatedClock;
  readonly protocol: Protocol;
  /** The serving node at which devices start. */
  readonly site: Site;
  readonly devices: DeviceNode[] = [];
  /** Everything sent, before `tamper` saw it. */
  readonly log: Packet[] = [];
  /** Each time a serving node, or a device, finished an attach. */
  readonly sessions: { site: Site; session: Session; kasme: Buffer }[] = [];
  readonly deviceKeys: { device: number; kasme: Buffer }[] = [];
  readonly refusals: Refusal[] = [];
  readonly received: { session: Session; data: Buffer }[] = [];
  readonly peerMessages: { device: number; slot: number; data: Buffer }[] = [];
  /** Returns what arrives in place of the packet: nothing, itself, or anything else. */
  tamper: ((packet: Packet) => Buffer[]) | undefined;
  readonly #places: Site[] = [];
  readonly #settings: DeviceNodeSetting[] = [];
  readonly #cards: (CardUsim | undefined)[] = [];
  /** What each device last stored. */
  readonly #stored: string[] = [];
  readonly #options: WorldOptions;

  private constructor(simulation: Simulation, options: WorldOptions) {
    this.simulation = simulation;
    this.env = simulation.env;
    this.protocol = options.protocol;
    this.#options = options;
    this.site = this.addSite();
  }

  static async open(options: WorldOptions): Promise<World> {
    const { protocol, seed = 1, homeRttMs = 100, unrepaired, meter, settings = [] } = options;
    const world = new World(await Simulation.open({ seed, homeRttMs, unrepaired, meter }), options);
    const policy = withSettings({ ...defaultPolicy(), protocols: [protocol.name], ...options.policy }, settings);
    await world.simulation.store.createGroup(GROUP, policy);
    await world.join(options.devices);
    return world;
  }

  async group(): Promise<Group> {
    return (await this.simulation.store.group(GROUP)) as Group;
  }

  /** Adds new subscribers to the group, and provisions them alone. */
  async join(count: number): Promise<DeviceNode[]> {
    const { env, simulation, devices } = this;
    const first = devices.length;
    const subscribers = [...labSubscribers(env, first, first + count)];
    const imsis = new Set(subscribers.map(({ imsi }) => imsi));
    await simulation.store.putSubscribers(subscribers);
    await simulation.store.addMembers((await this.group()).gid, { imsis: [...imsis] });
    const options = { env, unrepaired: this.#options.unrepaired };
    for await (const credentials of credentialsOf(simulation.store, await this.group(), options)) {
      if (imsis.has(credentials.imsi)) this.addDevice(credentials);
    }
    return devices.slice(first);
  }

  /** A device with any credentials, such as a copy of another's. With `id`, it takes that device's place. */
  addDevice(
    credentials: Credentials,
    site: Site = this.site,
    card?: CardUsim,
    id: number = this.devices.length,
  ): DeviceNode {
    this.#places[id] = site;
    this.#cards[id] = card;
    this.#stored[id] = formatCredentials(credentials);
    this.#settings[id] = {
      env: this.env,
      protocol: this.protocol,
      location: site.location,
      repaired: repairSwitch(this.protocol, this.#options.unrepaired),
      transmit: (device, pdu): void => this.#carry("uplink", this.#places[device] as Site, device, pdu),
      transmitLocal: (_, to, pdu): void => this.#carry("local", this.#places[id] as Site, id, pdu, to),
      onPeerMessage: (_, slot, data): void => void this.peerMessages.push({ device: id, slot, data }),
      onChange: (changed): void => {
        this.#stored[id] = formatCredentials(changed);
      },
      observeKey: (_, kasme): void => void this.deviceKeys.push({ device: id, kasme }),
    };
    return this.restartDevice(id);
  }

  /** A power cut: the device keeps only what it had stored. */
  restartDevice(id: number): DeviceNode {
    this.devices[id]?.stop();
    const credentials = parseCredentials(this.#stored[id] as string);
    this.devices[id] = new DeviceNode(this.#settings[id] as DeviceNodeSetting, id, credentials, this.#cards[id]);
    return this.devices[id];
  }

  addSite(options: SiteOptions = {}): Site {
    const site: Site = this.simulation.site({
      stateFile: new MemoryStateFile(),
      observeKey: (session, kasme): void => void this.sessions.push({ site, session, kasme }),
      onRefuse: (refusal): void => void this.refusals.push(refusal),
      onMessage: (session, data): void => void this.received.push({ session, data }),
      ...options,
    });
    site.radio.listen((device, pdu): void => this.#carry("downlink", site, device, pdu));
    return site;
  }

  moveTo(site: Site, devices: readonly DeviceNode[] = this.devices): void {
    for (const { id } of devices) {
      this.#places[id] = site;
      (this.#settings[id] as DeviceNodeSetting).location = site.location;
    }
  }

  /** Sets a device's clock, which runs on from there. */
  setClock({ id }: DeviceNode, ms: number): void {
    (this.#settings[id] as DeviceNodeSetting).env = this.env.shifted(ms - this.env.now());
  }

  /** Starts the devices together, and gives each one's error, or undefined where it got in. */
  async attach(devices: readonly DeviceNode[] = this.devices): Promise<unknown[]> {
    const attaches = devices.map((device) => new Promise((resolve) => device.attach(resolve)));
    const errors = await this.env.until(Promise.all(attaches));
    await this.env.advance(100);
    return errors;
  }

  /** Delivers a PDU as if it had been sent, past `tamper` and the log. */
  inject({ link, site, device, to, pdu }: Omit<Packet, "at">): void {
    this.env.setTimer(link === "local" ? LOCAL_DELAY_MS : RADIO_DELAY_MS, (): void => {
      if (link === "local") {
        for (const hearer of to === undefined ? this.devices : [this.devices[to]]) {
          if (hearer && hearer.id !== device && this.#places[hearer.id] === site) hearer.receiveLocal(device, pdu);
        }
      } else if (link === "uplink") site.radio.send(device, pdu);
      else if (this.#places[device] === site) this.devices[device]?.receive(pdu);
    });
  }

  close(): Promise<void> {
    return this.simulation.close();
  }

  #carry(link: Packet["link"], site: Site, device: number, pdu: Buffer, to?: number): void {
    const packet = { at: this.env.now(), link, site, device, to, pdu };
    this.log.push(packet);
    if (link === "local") this.simulation.meter.between(pdu);
    else this.simulation.meter.radio(packet.at, link === "uplink", device, pdu);
    for (const arriving of this.tamper?.(packet) ?? [pdu]) this.inject({ ...packet, pdu: arriving });
  }
}
