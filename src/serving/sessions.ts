import type { Identity } from "../protocols/protocol.ts";
import type { LinkAddress } from "../wire/link.ts";
import type { DeviceSession } from "./session.ts";

/** One session a device and one an address, so that only provisioned devices can make the table grow. */
export class SessionTable {
  readonly #byAddress = new Map<LinkAddress, DeviceSession>();
  readonly #byImsi = new Map<string, DeviceSession>();
  /** By gid and then by slot: for a million members, arrays take a fraction of a Map's room and time. */
  readonly #bySeat = new Map<number, (DeviceSession | undefined)[]>();
  readonly #byTicket = new Map<string, DeviceSession>();

  get size(): number {
    return this.#byAddress.size;
  }

  at(address: LinkAddress): DeviceSession | undefined {
    return this.#byAddress.get(address);
  }

  holding(ticket: string): DeviceSession | undefined {
    return this.#byTicket.get(ticket);
  }

  /** The sessions that a new one for this device, at this address, takes the place of. */
  rivals(address: LinkAddress, { imsi, group }: Identity): (DeviceSession | undefined)[] {
    return [
      this.#byAddress.get(address),
      group ? this.#bySeat.get(group.gid)?.[group.slot] : this.#byImsi.get(imsi as string),
    ];
  }

  all(): Iterable<DeviceSession> {
    return this.#byAddress.values();
  }

  /** Under the standard. */
  ofImsi(imsi: string): DeviceSession | undefined {
    return this.#byImsi.get(imsi);
  }

  ofSeat(gid: number, slot: number): DeviceSession | undefined {
    return this.#bySeat.get(gid)?.[slot];
  }

  ofGroup(gid: number): DeviceSession[] {
    return this.#bySeat.get(gid)?.filter((session) => session !== undefined) ?? [];
  }

  add(session: DeviceSession): void {
    this.#byAddress.set(session.address, session);
    this.#seat(session.identity, session);
    if (session.ticket) this.#byTicket.set(session.ticket, session);
  }

  remove(session: DeviceSession): void {
    this.#byAddress.delete(session.address);
    this.#seat(session.identity, undefined);
    if (session.ticket) this.#byTicket.delete(session.ticket);
  }

  #seat({ imsi, group }: Identity, session: DeviceSession | undefined): void {
    if (group) {
      const seats = this.#bySeat.get(group.gid) ?? [];
      this.#bySeat.set(group.gid, seats);
      seats[group.slot] = session;
    } else if (session) this.#byImsi.set(imsi as string, session);
    else this.#byImsi.delete(imsi as string);
  }
}
