import type { Result } from "./run.ts";
import { count, size } from "./units.ts";

/** What the terminal and the report both show. A row starts with its protocol, and figures follow. */
export interface Table {
  title: string;
  head: string[];
  rows: [protocol: string, ...figures: string[]][];
  note: string;
}

function deviceTable(results: readonly Result[]): Table {
  const mean = (value: number): string => count(Math.round(10 * value) / 10);
  return {
    title: "On a device, for one attach",
    head: ["Protocol", "X25519", "HMAC", "SHA-256", "AES blocks", "Sent", "Heard", "Local", "Stored"],
    rows: results.map(({ protocol, device: { operations, messages, storedBytes } }) => [
      protocol,
      ...[operations.x25519, operations.hmac, operations.sha256, operations.aesBlocks].map(mean),
      ...[messages.sent, messages.received, messages.local].map(mean),
      size(storedBytes.mean),
    ]),
    note: "Means, counted as the devices ran. Sent and heard: radio messages. Local: sent to members. Stored: credentials.",
  };
}

function stopTable(results: readonly Result[]): Table[] {
  const route = results[0]?.stops;
  if (!route) return [];
  const rows = results.flatMap(({ protocol, stops = [] }): Table["rows"] =>
    stops.map(({ node, authenticated, failed, homeRequests }, at) => [
      protocol,
      String(at + 1),
      node,
      `${count(authenticated)} of ${count(authenticated + failed)}`,
      count(homeRequests),
    ]),
  );
  return [
    {
      title: "Stop by stop",
      head: ["Protocol", "Stop", "Node", "Got in", "Asked home"],
      rows,
      note: "Asked home: requests for keys during the stop, whether or not the link was up. The totals above include warming.",
    },
  ];
}

export const detailTables = (results: readonly Result[]): Table[] => [deviceTable(results), ...stopTable(results)];
