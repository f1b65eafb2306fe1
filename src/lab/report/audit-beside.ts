import { fork } from "node:child_process";
import { extname } from "node:path";
import { fileURLToPath } from "node:url";
import type { Protocol } from "../../protocols/protocol.ts";
import type { AuditRow } from "../audit/audit.ts";

const PROGRAM = fileURLToPath(new URL(`audit-process${extname(import.meta.url)}`, import.meta.url));

/** The audit is half of a report's work, so it gets a process, and with that a core, of its own. */
export function auditBeside(
  protocols: readonly Protocol[],
  seed: number,
  signal: AbortSignal,
  onProtocol: () => void,
): Promise<AuditRow[]> {
  return new Promise((resolve, reject) => {
    const parts: AuditRow[][] = [];
    const names = protocols.map(({ name }) => name);
    fork(PROGRAM, [String(seed), ...names], { signal, stdio: ["ignore", "ignore", "inherit", "ipc"] })
      .on("message", (rows: AuditRow[]): void => {
        parts.push(rows);
        onProtocol();
      })
      .on("error", reject)
      .on("close", (status, killedBy): void => {
        if (parts.length === names.length) resolve(parts.flat());
        else reject(new Error(`the audit ended with ${killedBy ?? `status ${status}`} at ${names[parts.length]}`));
      });
  });
}
