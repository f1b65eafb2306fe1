import type { HomeServer } from "../home/server.ts";
import type { DiameterServer } from "../wire/diameter/server.ts";
import { byLabel, diameterReading, type Reading } from "./metrics.ts";

function listenerReadings(server: DiameterServer): Reading[] {
  return [
    diameterReading(() => server.counters),
    { name: "peers", help: "Diameter peers that are connected", read: () => server.peers().length },
    { name: "requests_in_flight", help: "Requests that are being answered", read: () => server.load.inFlight },
  ];
}

export function homeReadings(home: HomeServer): Reading[] {
  return [
    ...listenerReadings(home),
    {
      name: "answers_total",
      help: "Answers, by command and result",
      labels: ["command", "result"],
      read: () => home.stats().answers.map(({ count, ...labels }) => [labels, count]),
    },
    { name: "vectors_total", help: "Vectors and quintets made", read: () => home.stats().vectors },
    { name: "resyncs_total", help: "Resynchronisations", read: () => home.stats().resyncs },
    { name: "cancellations_total", help: "CLRs sent", read: () => home.stats().cancellations },
    {
      name: "grants_total",
      help: "Grants made",
      labels: ["protocol"],
      read: () => byLabel("protocol", home.stats().grants),
    },
  ];
}
