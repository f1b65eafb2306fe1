import { protocolNamed } from "../../protocols/registry.ts";
import { audit } from "../audit/audit.ts";

// The program that `auditBeside` starts. Its arguments are a seed and protocols; it sends the rows of each in turn.

const [seed, ...names] = process.argv.slice(2);
for (const name of names) {
  const rows = await audit([protocolNamed(name)], Number(seed));
  const failed = await new Promise((resolve) => process.send?.(rows, resolve));
  // No one is left to read the rest.
  if (failed) process.exit(1);
}
