import type { EdgeServer } from "../edge/server.ts";
import type { HomeServer } from "../home/server.ts";
import type { AuthenticationStats } from "../sbi/authentication.ts";
import type { SbiListener } from "../sbi/listener.ts";
import type { Serving } from "../serving/server.ts";
import { DELIVERY_KINDS } from "../store/deliveries.ts";
import type { Store } from "../store/store.ts";
import type { DiameterServer } from "../wire/diameter/server.ts";
import { byLabel, diameterReading, type Reading } from "./metrics.ts";

function listenerReadings(server: DiameterServer): Reading[] {
  return [
    diameterReading(() => server.counters),
    { name: "peers", help: "Diameter peers that are connected", read: () => server.peers().length },
    { name: "requests_in_flight", help: "Requests that are being answered", read: () => server.load.inFlight },
  ];
}

function sbiReadings(sbi: SbiListener | undefined, authentications?: () => AuthenticationStats): Reading[] {
  if (!sbi) return [];
  const readings: Reading[] = [
    { name: "sbi_peers", help: "Connections of 5G peers", read: () => sbi.callers().length },
    { name: "sbi_requests_in_flight", help: "5G requests that are being answered", read: () => sbi.inFlight() },
    {
      name: "sbi_answers_total",
      help: "5G answers, by route and status",
      labels: ["route", "status"],
      read: () => sbi.answers().map(({ route, status, count }) => [{ route, status: `${status}` }, count]),
    },
    {
      name: "sbi_turned_away_total",
      help: "5G connections that never got to a request",
      labels: ["cause"],
      read: () => byLabel("cause", sbi.turnedAway),
    },
    {
      name: "nrf_registered",
      help: "1 while the NRF has this function",
      labels: ["type"],
      read: () => sbi.registrations.map(({ type, registered }) => [{ type }, Number(registered)]),
    },
  ];
  if (!authentications) return readings;
  return [
    ...readings,
    {
      name: "sbi_authentications_open",
      help: "5G challenges that await an answer",
      read: () => authentications().open,
    },
    {
      name: "sbi_authentications_total",
      help: "5G challenges, by how they ended",
      labels: ["outcome"],
      read: () => byLabel("outcome", authentications().outcomes),
    },
  ];
}

/** While the database cannot be read there is no sample, and the other metrics are still served. */
async function waitingByKind({ deliveries }: Store): Promise<ReturnType<typeof byLabel>> {
  try {
    const counts = Object.fromEntries(DELIVERY_KINDS.map((kind) => [kind, 0]));
    for (const { kind, count } of await deliveries.backlog()) counts[kind] = (counts[kind] ?? 0) + count;
    return byLabel("kind", { ...counts, review: (await deliveries.reviews()).length });
  } catch {
    return [];
  }
}

export function homeReadings(home: HomeServer, store: Store): Reading[] {
  const byKind = (name: string, help: string, read: Reading["read"]): Reading => ({
    name,
    help,
    labels: ["kind"],
    read,
  });
  return [
    ...listenerReadings(home),
    ...sbiReadings(home.sbi, () => home.stats().authentications5g),
    {
      name: "answers_total",
      help: "Answers, by command and result",
      labels: ["command", "result"],
      read: () => home.stats().answers.map(({ count, ...labels }) => [labels, count]),
    },
    { name: "vectors_total", help: "Vectors and quintets made", read: () => home.stats().vectors },
    { name: "resyncs_total", help: "Resynchronisations", read: () => home.stats().resyncs },
    { name: "cancellations_total", help: "CLRs that were acknowledged", read: () => home.stats().cancellations },
    byKind("deliveries_waiting", "What nodes have yet to acknowledge, from any home", () => waitingByKind(store)),
    byKind("deliveries_total", "Deliveries that were acknowledged", () => byLabel("kind", home.stats().delivered)),
    byKind("deliveries_unsupported_total", "Deliveries that a node had no use for", () =>
      byLabel("kind", home.stats().unsupported),
    ),
    {
      name: "grants_total",
      help: "Grants made",
      labels: ["protocol"],
      read: () => byLabel("protocol", home.stats().grants),
    },
  ];
}

const homeConnected = (read: () => boolean): Reading => ({
  name: "home_connected",
  help: "1 while the link to home is up",
  read: () => Number(read()),
});

export function servingReadings(serving: Serving): Reading[] {
  function events(): ReturnType<Reading["read"]> {
    const { attached, refused, malformed, unexpected, evicted, turnedAway } = serving.stats();
    return byLabel("event", { attached, refused, malformed, unexpected, evicted, turnedAway });
  }
  return [
    homeConnected(() => serving.stats().homeConnected),
    { name: "attach_events_total", help: "Attaches, and what was dropped", labels: ["event"], read: events },
    { name: "sessions", help: "Devices that are attached", read: () => serving.stats().sessions },
    { name: "half_open", help: "Attaches in progress", read: () => serving.stats().halfOpen },
  ];
}

function edge5gReadings({ sbi, node: { sbi: front } }: EdgeServer): Reading[] {
  if (!front) return [];
  return [
    ...sbiReadings(sbi, () => front.authentications.stats()),
    { name: "edge_suci_keys", help: "SUCI keys that the edge is entrusted with", read: () => front.keys.size },
    {
      name: "edge_deregistrations_waiting",
      help: "Deregistrations that 5G functions have yet to acknowledge",
      read: () => front.outbox.size,
    },
  ];
}

export function edgeReadings(edge: EdgeServer): Reading[] {
  const help = "Requests that were answered from stock, relayed or refused";
  return [
    ...listenerReadings(edge),
    homeConnected(() => edge.homeConnected()),
    { name: "edge_requests_total", help, labels: ["outcome"], read: () => byLabel("outcome", edge.node.counters) },
    { name: "edge_unreported", help: "Location updates that home has yet to get", read: () => edge.node.unreported },
    {
      name: "edge_members_without_stock",
      help: "Members that the edge has no vector for",
      read: () => edge.node.lacking,
    },
    ...edge5gReadings(edge),
  ];
}
