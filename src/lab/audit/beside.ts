import { fork } from "node:child_process";
import { extname } from "node:path";
import { fileURLToPath } from "node:url";
import type { Protocol } from "../../protocols/protocol.ts";
import type { AuditRow } from "./audit.ts";

const PROGRAM = fileURLToPath(new URL(`process${extname(import.meta.url)}`, import.meta.url));

/** A whole protocol, since its attacks share one search. */
export interface Job {
  name: string;
  seed: number;
  effort?: number;
  without?: string[];
}

export type Reply = "attacked" | AuditRow[];

interface Options extends Omit<Job, "name"> {
  processes: number;
  signal?: AbortSignal;
  onAttack?(): void;
  onProtocol?(): void;
}

/** The audit in processes, and with that on cores, of its own. The rows do not depend on how many there are. */
export async function auditBeside(
  protocols: readonly Protocol[],
  { processes, signal, onAttack, onProtocol, ...settings }: Options,
): Promise<AuditRow[]> {
  const waiting = protocols.map(({ name }) => name);
  const rows = new Map<string | undefined, AuditRow[]>();
  const children = waiting.slice(0, processes).map(() => {
    return fork(PROGRAM, { signal, stdio: ["ignore", "ignore", "inherit", "ipc"] });
  });
  const work = children.map(
    (child) =>
      new Promise<void>((resolve, reject) => {
        let name: string | undefined;
        function next(): void {
          // The last in the registry take longest, and should not be left to the end.
          name = waiting.pop();
          if (name === undefined) resolve();
          else child.send({ name, ...settings } satisfies Job);
        }
        child
          .on("message", (reply: Reply): void => {
            if (reply === "attacked") onAttack?.();
            else {
              rows.set(name, reply);
              onProtocol?.();
              next();
            }
          })
          .on("error", reject)
          .on("close", (status, killedBy): void => {
            reject(new Error(`the audit ended with ${killedBy ?? `status ${status}`} at ${name}`));
          });
        next();
      }),
  );
  try {
    await Promise.all(work);
  } finally {
    for (const child of children) child.kill();
  }
  return protocols.flatMap(({ name }) => rows.get(name) ?? []);
}
