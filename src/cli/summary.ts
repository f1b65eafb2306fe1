import type { Summary } from "../device/tally.ts";

const SHOWN_FAILURES = 5;

export const count = (value: number): string => value.toLocaleString("en-US");

export function size(bytes: number): string {
  if (bytes < 1000) return `${bytes} B`;
  return bytes < 1e6 ? `${(bytes / 1e3).toFixed(1)} kB` : `${(bytes / 1e6).toFixed(2)} MB`;
}

export const duration = (ms: number): string => (ms < 1000 ? `${Math.round(ms)} ms` : `${(ms / 1000).toFixed(2)} s`);

/** Names the first few devices that did not get in, and makes the command fail. */
export function reportFailures(results: readonly (Summary & { protocol: string })[]): void {
  for (const { protocol, failed, failures } of results) {
    if (failed === 0) continue;
    process.exitCode = 1;
    const lines = failures.slice(0, SHOWN_FAILURES).map(({ imsi, cause }) => `${protocol}: ${imsi}: ${cause}\n`);
    if (failed > lines.length) lines.push(`${protocol}: and ${count(failed - lines.length)} more\n`);
    process.stderr.write(lines.join(""));
  }
}
