import { protocolNamed } from "../../protocols/registry.ts";
import { audit } from "./audit.ts";
import type { Job, Reply } from "./beside.ts";

// The program that `auditBeside` starts.

function reply(message: Reply): void {
  process.send?.(message, (failed: Error | null): void => {
    // No one is left to read the rest.
    if (failed) process.exit(1);
  });
}

process.on("message", async ({ name, seed, effort, without }: Job): Promise<void> => {
  const options = { effort, without: new Set(without) };
  reply(await audit([protocolNamed(name)], seed, () => reply("attacked"), options));
});
