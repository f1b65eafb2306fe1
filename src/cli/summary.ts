import type { Summary } from "../device/tally.ts";
import { count } from "../lab/units.ts";

const SHOWN_FAILURES = 5;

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
