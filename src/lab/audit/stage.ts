import type { Random } from "../../core/env.ts";
import { hasCode } from "../../core/errors.ts";
import { sqnArrayAt } from "../../crypto/usim.ts";
import { softwareCard } from "../../device/card/software-card.ts";
import { openUsim } from "../../device/card/usim-card.ts";
import type { CardUsim } from "../../device/member.ts";
import type { DeviceNode } from "../../device/node.ts";
import { publicHomeKey } from "../../home/groups/home-key.ts";
import type { Identity, Membership, Protocol } from "../../protocols/protocol.ts";
import { repairSwitch, type Unrepaired } from "../../protocols/registry.ts";
import {
  type Credentials,
  credentialsForCard,
  formatCredentials,
  parseCredentials,
} from "../../protocols/shared/credentials.ts";
import { servingIdentity } from "../../serving/server.ts";
import type { Subscriber } from "../../store/store.ts";
import type { HomeLink } from "../../wire/link.ts";
import { DEFAULT_PLMN } from "../../wire/nas/location.ts";
import { type Decoded, decodeNas } from "../decode.ts";
import { MemoryStateFile, type Site, type SiteOptions } from "../simulation.ts";
import type { Packet, World } from "../world.ts";
import type { Heard } from "./heard.ts";

/** The adversary's own addresses on the links start here. */
export const OWN_ADDRESS = 900;
const REPLY_MS = 1000;
const SQN_LEAD = 100_000;

export interface SearchOptions {
  seed: number;
  /** How many times longer than usual to search. */
  effort: number;
}

/** One line of an attack's account: a PDU, or a remark. */
export type Line = { at: number } & (
  | { note: string }
  | { from: string; to: string; message: Decoded; bytes: number; stopped?: boolean }
);

/**
 * A simulated group, and what an attack may do with it. The adversary hears, stops and sends PDUs on the radio and
 * local links. Anything more it must take by name, which the account then shows. The last part is the referee's, and
 * tells the adversary no secret.
 */
export class Stage {
  readonly heard: Heard[] = [];
  readonly account: Line[] = [];
  readonly protocol: Protocol;
  readonly random: Random;
  readonly repaired: (repair: string) => boolean;
  readonly search: SearchOptions;
  /** The serving node at which devices start. */
  readonly site: Site;
  /** Decides what arrives in place of a PDU. Without it, everything arrives. */
  intercept: ((packet: Heard) => Buffer[]) | undefined;
  readonly #world: World;
  readonly #provisioned: string[];
  readonly #names = new Map<Site, string>();
  readonly #size: number;
  #cards = 0;

  constructor(world: World, unrepaired: Unrepaired | undefined, search: SearchOptions = { seed: 1, effort: 1 }) {
    this.search = search;
    this.#world = world;
    this.#size = world.devices.length;
    this.#provisioned = world.devices.map(({ credentials }) => formatCredentials(credentials));
    this.protocol = world.protocol;
    this.random = world.env.random;
    this.repaired = repairSwitch(world.protocol, unrepaired);
    this.site = world.site;
    world.tamper = (packet): Buffer[] => {
      const heard = { ...packet, message: decodeNas(packet.pdu, packet.link) };
      this.heard.push(heard);
      const line = this.#record(packet, false);
      const arriving = this.intercept?.(heard) ?? [packet.pdu];
      line.stopped = !arriving.includes(packet.pdu);
      for (const pdu of arriving) if (pdu !== packet.pdu) this.#record({ ...packet, pdu }, true);
      return arriving;
    };
  }

  // What happens anyway.

  get now(): number {
    return this.#world.env.now();
  }

  get everyone(): number[] {
    return Array.from({ length: this.#size }, (_, id) => id);
  }

  note(note: string): void {
    this.account.push({ at: this.now, note });
  }

  /** Wakes these devices, and gives those that did not get in. */
  async attach(ids: readonly number[] = this.everyone): Promise<number[]> {
    const errors = await this.#world.attach(ids.map((id) => this.#device(id)));
    return ids.filter((_, at) => errors[at]);
  }

  /** An attach that the attack builds on. If it failed, a verdict would mean nothing. */
  async attachHonestly(ids: readonly number[] = this.everyone): Promise<Heard[]> {
    const from = this.heard.length;
    this.note(`Device ${ids.join(", ")}: an undisturbed attach`);
    const failed = await this.attach(ids);
    if (failed.length > 0)
      throw new Error(`device ${failed.join(", ")} failed an undisturbed ${this.protocol.name} attach`);
    return this.heard.slice(from);
  }

  wake(id: number): void {
    this.#device(id).attach((): void => {});
  }

  switchOff(id: number): void {
    this.#device(id).stop();
  }

  /** Wakes these devices, and switches them off again after that long. */
  async wakeFor(ms: number, ids: readonly number[] = this.everyone): Promise<void> {
    for (const id of ids) this.wake(id);
    await this.wait(ms);
    for (const id of ids) this.switchOff(id);
  }

  wait(ms: number): Promise<void> {
    return this.#world.env.advance(ms);
  }

  /** Lets days pass, with everything asleep. */
  skip(ms: number): Promise<void> {
    return this.#world.env.skip(ms);
  }

  setClocks(ms: number): void {
    for (const id of this.everyone) this.#world.setClock(this.#device(id), ms);
  }

  async rekey(): Promise<void> {
    this.note("Home gives the group new keys");
    await this.#world.simulation.store.rekeyGroup((await this.#world.group()).gid);
    await this.#world.simulation.pushChanges();
  }

  async changeKey(id: number): Promise<void> {
    this.note(`Home gets a new K for device ${id}`);
    const { imsi } = this.#device(id).credentials;
    const { simulation, env } = this.#world;
    const subscriber = (await simulation.store.subscriber(imsi)) as Subscriber;
    const { key } = subscriber;
    await simulation.store.putSubscribers([{ ...subscriber, key: { ...key, k: this.random(key.k.length) } }]);
    env.hold(simulation.pushChanges());
  }

  /** The device starts afresh with nothing but its SIM card, whose SQN is ahead of home's. */
  async useCard(id: number, withHomeKey: boolean = true): Promise<void> {
    this.note(`Device ${id} starts with its SIM card, and ${withHomeKey ? "with" : "without"} home's public key`);
    const { simulation, env } = this.#world;
    const { imsi, key } = (await simulation.store.subscriber(this.nameOf(id).imsi)) as Subscriber;
    const usim = await openUsim(softwareCard({ imsi, key, sqnArray: sqnArrayAt(++this.#cards * SQN_LEAD) }));
    const card: CardUsim = {
      authenticate(rand, autn) {
        const answer = usim.authenticate(rand, autn);
        env.hold(answer);
        return answer;
      },
    };
    const homeKey = withHomeKey ? await publicHomeKey(simulation.store) : undefined;
    this.#world.addDevice({ ...credentialsForCard(imsi, undefined), homeKey }, this.site, card, id);
  }

  /** The link that the first network has to home. */
  linkToHome(): HomeLink {
    return this.#world.simulation.connect(servingIdentity({ plmn: DEFAULT_PLMN, originHost: "own.example" }));
  }

  cutBackhaul(): void {
    this.note("The backhaul goes down");
    this.#world.simulation.homeUp = false;
  }

  addNode(name: string, options: SiteOptions): Site {
    const site = this.#world.addSite({ name: `${this.#names.size}.example`, ...options });
    this.#names.set(site, name);
    return site;
  }

  moveTo(site: Site): void {
    this.#world.moveTo(site);
  }

  async remove(ids: readonly number[]): Promise<void> {
    this.note(`Home removes device ${ids.join(", ")} from the group`);
    const imsis = ids.map((id) => this.#device(id).credentials.imsi);
    await this.#world.simulation.store.removeMembers((await this.#world.group()).gid, { imsis });
  }

  /** What an attached device holds in memory only: its K_ASME, and the secret of its session. */
  stealSession(id: number): Buffer[] {
    const kasme = this.#world.deviceKeys.findLast(({ device }) => device === id)?.kasme;
    return [kasme, this.#world.devices[id]?.session?.secret].filter((key) => key !== undefined);
  }

  /** Whether the other member got it. */
  async sendToPeer(from: number, to: number, text: string): Promise<boolean> {
    await this.isAcknowledged(from, to, text);
    return this.#world.peerMessages.some(({ device, data }) => device === to && data.toString() === text);
  }

  /** Whether the sender believes that the other member got it. */
  async isAcknowledged(from: number, to: number, text: string): Promise<boolean> {
    try {
      await this.#world.env.until(this.#device(from).sendToPeer(to, text));
      return true;
    } catch (error) {
      if (!hasCode(error, "timeout", "stale-credentials")) throw error;
      return false;
    }
  }

  // What the adversary can do.

  send(packet: Omit<Packet, "at" | "site"> & { site?: Site }, afterMs: number = 0): void {
    const whole = { site: this.site, ...packet };
    this.#world.env.setTimer(afterMs, (): void => {
      this.#record(whole, true);
      this.#world.inject(whole);
    });
  }

  /** Sends to the serving node from an address of the adversary's, and gives the first reply. */
  async ask(address: number, pdu: Buffer): Promise<Heard | undefined> {
    const from = this.heard.length;
    this.send({ link: "uplink", device: address, pdu });
    await this.wait(REPLY_MS);
    return this.heard.slice(from).find(({ link, device }) => link === "downlink" && device === address);
  }

  /** Sends a recording again, at its own pace. */
  playBack(packets: readonly Packet[], start: number, site: Site = this.site): void {
    for (const packet of packets) this.send({ ...packet, site }, packet.at - start);
  }

  /** A copy of what a device stores now, or of its long-term secrets: what it was provisioned with. */
  steal(id: number, what: "store" | "long-term secrets" = "store"): Credentials {
    this.note(`The adversary takes the ${what} of device ${id}`);
    return parseCredentials(
      what === "store" ? formatCredentials(this.#device(id).credentials) : (this.#provisioned[id] as string),
    );
  }

  /** Names are no secret from a neighbour. */
  nameOf(id: number): { imsi: string; group: Membership } {
    const { imsi, group } = this.#device(id).credentials;
    return { imsi, group: group as Membership };
  }

  /** Runs the real device role, with credentials of the adversary's choosing. */
  addOwnDevice(credentials: Credentials): number {
    return this.#world.addDevice(credentials).id;
  }

  /** Returns what starts nodes from this one's present memory, with their clocks at the present moment. */
  copyNode(site: Site): (name: string, options: SiteOptions) => Site {
    const { env } = this.#world;
    site.node.table.flush();
    const then = env.now();
    const memory = [...(site.stateFile?.load(then) ?? [])];
    return (name, options): Site => {
      const stateFile = new MemoryStateFile();
      stateFile.write(memory, []);
      return this.addNode(name, { stateFile, env: env.shifted(then - env.now()), ...options });
    };
  }

  // What the referee sees.

  /** How many sessions this node, or any, has opened. */
  sessions(site?: Site): number {
    return this.#world.sessions.filter((each) => !site || each.site === site).length;
  }

  sessionsAs(id: number): number {
    return this.#world.sessions.filter(({ session }) => this.#isNameOf(session.identity, id)).length;
  }

  /** How many times an honest device has accepted a network. */
  get acceptances(): number {
    return this.#world.deviceKeys.filter(({ device }) => device < this.#size).length;
  }

  /** The session keys that a device has held. */
  keysOf(id: number): Buffer[] {
    return this.#world.deviceKeys.flatMap(({ device, kasme }) => (device === id ? [kasme] : []));
  }

  /** The attach, counted from 1, in which the device held one of these keys; 0 for none. */
  attachWithKey(id: number, guesses: readonly Buffer[]): number {
    return 1 + this.keysOf(id).findIndex((kasme) => guesses.some((guess) => guess.equals(kasme)));
  }

  /** Acceptances for which no serving node holds the same key under the same name. */
  get disagreements(): number {
    const { deviceKeys, sessions } = this.#world;
    return deviceKeys.filter(
      ({ device, kasme }) =>
        !sessions.some((each) => each.kasme.equals(kasme) && this.#isNameOf(each.session.identity, device)),
    ).length;
  }

  /** The devices that the serving node has blamed so far, in order; -1 where it could name none. */
  get blamed(): number[] {
    return this.#world.refusals.map(({ identity }) =>
      this.everyone.findIndex((id) => identity && this.#isNameOf(identity, id)),
    );
  }

  #isNameOf({ imsi, group }: Identity, id: number): boolean {
    const own = this.nameOf(id);
    return group ? group.slot === own.group.slot : imsi === own.imsi;
  }

  #device(id: number): DeviceNode {
    return this.#world.devices[id] as DeviceNode;
  }

  #record({ link, site, device, to, pdu }: Omit<Packet, "at">, forged: boolean): { stopped?: boolean } {
    const nameOf = (id: number): string => (id < this.#size ? `device ${id}` : "adversary");
    const node = this.#names.get(site) ?? "serving";
    const ends = {
      uplink: [nameOf(device), node],
      downlink: [node, nameOf(device)],
      local: [nameOf(device), to === undefined ? "group" : nameOf(to)],
    };
    const [from, receiver] = ends[link] as [string, string];
    const line: Line = {
      at: this.now,
      from: forged ? "adversary" : from,
      to: receiver,
      message: decodeNas(pdu, link),
      bytes: pdu.length,
    };
    this.account.push(line);
    return line;
  }
}
