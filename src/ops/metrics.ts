import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from "prom-client";
import type { DiameterCounters } from "../wire/diameter/peer.ts";

type Sample = [labels: Record<string, string>, value: number];

/** A figure that a server already counts. It is read when Prometheus asks, so counting costs nothing more. */
export interface Reading {
  name: string;
  help: string;
  /** A name that ends in `_total` is a counter, and any other a gauge. */
  read(): number | Sample[] | Promise<Sample[]>;
  labels?: string[];
}

export const byLabel = (label: string, values: object): Sample[] =>
  Object.entries(values).map(([name, value]) => [{ [label]: name }, value]);

export function diameterReading(read: () => Readonly<DiameterCounters>): Reading {
  const help = "Connections, requests and faults on Diameter links";
  return { name: "diameter_events_total", help, labels: ["event"], read: () => byLabel("event", read()) };
}

export class Metrics {
  readonly registry = new Registry();

  constructor() {
    collectDefaultMetrics({ register: this.registry });
  }

  add(readings: readonly Reading[]): void {
    for (const { name, help, read, labels = [] } of readings) {
      const metric: Counter | Gauge = new (name.endsWith("_total") ? Counter : Gauge)({
        name: `muster_${name}`,
        help,
        labelNames: labels,
        registers: [this.registry],
        async collect(): Promise<void> {
          const value = await read();
          metric.reset();
          for (const [set, amount] of typeof value === "number" ? [[{}, value] as Sample] : value)
            metric.inc(set, amount);
        },
      });
    }
  }

  /** Returns what records one duration. */
  timer(name: string, help: string): (ms: number) => void {
    const buckets = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5];
    const histogram = new Histogram({ name: `muster_${name}_seconds`, help, buckets, registers: [this.registry] });
    return (ms: number): void => histogram.observe(ms / 1000);
  }
}
