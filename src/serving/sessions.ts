import type { Identity } from "../protocols/protocol.ts";
import type { LinkAddress } from "../wire/link.ts";
import type { DeviceSession } from "./session.ts";

function deviceKey({ imsi, group }: Identity): string {
  return group ? `${group.gid}/${group.slot}` : (imsi as string);
}

/** One session a device and one an address, so that only provisioned devices can make the table grow. */
export class SessionTable {
  private readonly byAddress = new Map<LinkAddress, DeviceSession>();
  private readonly byDevice = new Map<string, DeviceSession>();

  private readonly byTicket = new Map<string, DeviceSession>();

  get size(): number {
    return this.byDevice.size;
  }

  at(address: LinkAddress): DeviceSession | undefined {
    return this.byAddress.get(address);
  }

  holding(ticket: string): DeviceSession | undefined {
    return this.byTicket.get(ticket);
  }

  /** The sessions that a new one for this device, at this address, takes the place of. */
  rivals(address: LinkAddress, identity: Identity): (DeviceSession | undefined)[] {
    return [this.byAddress.get(address), this.byDevice.get(deviceKey(identity))];
  }

  /** It walks the whole table, which a change of group is rare enough for. */
  ofGroup(gid: number): DeviceSession[] {
    const members: DeviceSession[] = [];
    for (const session of this.byDevice.values()) if (session.identity.group?.gid === gid) members.push(session);
    return members;
  }

  add(session: DeviceSession): void {
    this.byAddress.set(session.address, session);
    this.byDevice.set(deviceKey(session.identity), session);
    if (session.ticket) this.byTicket.set(session.ticket, session);
  }

  remove(session: DeviceSession): void {
    this.byAddress.delete(session.address);
    this.byDevice.delete(deviceKey(session.identity));
    if (session.ticket) this.byTicket.delete(session.ticket);
  }
}
