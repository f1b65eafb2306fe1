import { sameHost } from "../../core/address.ts";
import type { Logger } from "../../core/log.ts";
import { protocolNamed } from "../../protocols/registry.ts";
import { absentSlots, type Group } from "../../protocols/shared/group.ts";
import { type Roster, RosterPush } from "../../protocols/shared/roster.ts";
import { rangesOf } from "../../protocols/shared/slots.ts";
import type { Store } from "../../store/store.ts";
import { GROUP_COMMAND } from "../../wire/diameter/exchange.ts";
import type { Peer } from "../../wire/diameter/peer.ts";
import type { RequestWriter } from "../../wire/diameter/s6a.ts";

/** Behind a relay, nodes choose their own names. The one that asked longest ago is dropped. */
const MAX_WATCHERS_A_GROUP = 1024;
const LAST_VERSION = 2 ** 32 - 1;

export interface Watcher {
  originHost: string;
  originRealm: string;
  plmn: string;
  /** The peer that its request came through. */
  via: string;
}

interface Parts {
  store: Store;
  writer: RequestWriter;
  enterprise: number;
  log: Logger;
}

/** The nodes that hold a group's grants. They are kept in memory, and ask again whenever they reconnect. */
export class Watchers {
  readonly #byGroup = new Map<number, Map<string, Watcher>>();
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  get groups(): number[] {
    return [...this.#byGroup.keys()];
  }

  add(gid: number, { originHost, originRealm, plmn, via }: Watcher): void {
    const watcher = { originHost, originRealm, plmn, via };
    const watchers = this.#byGroup.get(gid) ?? new Map<string, Watcher>();
    const key = `${watcher.plmn} ${watcher.originHost}`;
    watchers.delete(key);
    this.#byGroup.set(gid, watchers.set(key, watcher));
    if (watchers.size > MAX_WATCHERS_A_GROUP) watchers.delete(watchers.keys().next().value as string);
  }

  async watch(gid: number, watcher: Watcher): Promise<Roster> {
    const group = await this.#parts.store.group(gid);
    if (group && allowed(group, watcher)) this.add(gid, watcher);
    return (await this.#rosters(gid, group, false))(watcher);
  }

  async push(gid: number, rekeyed: boolean, peers: readonly Peer[]): Promise<void> {
    const { store, writer, enterprise, log } = this.#parts;
    const watchers = this.#byGroup.get(gid);
    if (!watchers) return;
    const group = await store.group(gid);
    const rosterFor = await this.#rosters(gid, group, rekeyed);
    for (const watcher of watchers.values()) {
      const { originHost: destinationHost, originRealm: destinationRealm, via } = watcher;
      // Nodes that were left with one default name all hold the grant.
      for (const peer of peers.filter(({ originHost }) => sameHost(originHost, via))) {
        const other = RosterPush.request.encode(rosterFor(watcher), enterprise);
        peer.request(writer.encode(GROUP_COMMAND, { destinationHost, destinationRealm, other }), (error): void => {
          if (error)
            log.warn({ gid, node: destinationHost, cause: error.message }, "a change of group was not delivered");
        });
      }
    }
    if (!group) this.#byGroup.delete(gid);
  }

  async #rosters(gid: number, group: Group | undefined, rekeyed: boolean): Promise<(watcher: Watcher) => Roster> {
    const closed = { gid, version: group?.version ?? LAST_VERSION, protocols: [], absent: [], rekeyed };
    if (!group) return (): Roster => closed;
    const absent = rangesOf(absentSlots(await this.#parts.store.history(gid)));
    const protocols = group.policy.protocols.map((name) => protocolNamed(name).vocabulary.id);
    return (watcher): Roster => (allowed(group, watcher) ? { ...closed, protocols, absent } : closed);
  }
}

function allowed({ policy: { servingNetworks } }: Group, { plmn }: Watcher): boolean {
  return servingNetworks.length === 0 || servingNetworks.includes(plmn);
}
