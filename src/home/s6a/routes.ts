import type { Caller } from "../../access/caller.ts";
import type { Target } from "../../store/deliveries.ts";
import type { Peer } from "../../wire/diameter/peer.ts";

/** Nodes behind relays choose their own names, so only this many are remembered. */
const MAX_HEARD = 16_384;

/** A connected peer, and what the list of peers allows it. Without a `caller` it is trusted. */
export interface Link {
  peer: Peer;
  caller?: Caller | undefined;
}

/** Peers of one name. Nodes that were left with one default name must all be told. */
export interface Route {
  peers: Peer[];
  /** The node has never been heard through it, so only an answer in the node's own name counts. */
  guessed: boolean;
}

/** The ways from this process to a node. */
export class Routes {
  #byName = new Map<string, Link[]>();
  #relays: string[] = [];
  readonly #heard = new Map<string, string>();

  connected(links: readonly Link[]): void {
    this.#byName = new Map();
    for (const link of links) {
      const name = link.peer.originHost.toLowerCase();
      this.#byName.set(name, [...(this.#byName.get(name) ?? []), link]);
    }
    this.#relays = [...this.#byName].flatMap(([name, each]) => (each.some(({ peer }) => peer.relays) ? name : []));
  }

  heard(host: string, via: string): void {
    if (this.#heard.size >= MAX_HEARD) this.#heard.clear();
    this.#heard.set(host.toLowerCase(), via.toLowerCase());
  }

  /** The likeliest first: the node itself, the relays that it has used, and then any other that may speak for it. */
  to({ host, via, plmn }: Target): Route[] {
    const node = host.toLowerCase();
    const known = [node, this.#heard.get(node) ?? node, via.toLowerCase()];
    return [...new Set([...known, ...this.#relays])].flatMap((name): Route[] => {
      const allowed = ({ caller }: Link): boolean =>
        !caller || ((name === node || caller.relay) && (!plmn || (caller.servingNetworks?.includes(plmn) ?? true)));
      const peers = (this.#byName.get(name) ?? []).filter(allowed).map(({ peer }) => peer);
      return peers.length > 0 ? [{ peers, guessed: !known.includes(name) }] : [];
    });
  }
}
