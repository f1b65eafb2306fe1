import type { HomeServer } from "../../home/server.ts";
import type { Peer } from "../../wire/diameter/peer.ts";

export const PEER_KINDS = ["mme", "relay", "edge", "serving", "5g"] as const;

export interface ConnectedPeer {
  host: string;
  kind: (typeof PEER_KINDS)[number];
  address: string;
}

function kindOf({ isMuster, relays }: Peer): ConnectedPeer["kind"] {
  if (isMuster) return relays ? "edge" : "serving";
  return relays ? "relay" : "mme";
}

/** One for each connection to this process. */
export function connectedPeers(home: HomeServer): ConnectedPeer[] {
  const peers: ConnectedPeer[] = [
    ...home.peers().map((peer) => ({ host: peer.originHost, kind: kindOf(peer), address: peer.remoteAddress })),
    ...(home.sbi?.connections() ?? []).map((each) => ({ ...each, kind: "5g" as const })),
  ];
  return peers.sort((a, b) => a.host.localeCompare(b.host));
}
