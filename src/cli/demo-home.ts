import { fork } from "node:child_process";
import { extname } from "node:path";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { type Address, formatAddress, parseAddress } from "../core/address.ts";
import { MusterError } from "../core/errors.ts";

export interface DemoHome {
  diameter: Address;
  http: Address;
  /** Rejects, with its last words, once the process has ended. */
  ended: Promise<never>;
  stop(): Promise<void>;
}

/** Runs the real `muster home --http` as a process, so that the demo shows just what an operator would get. */
export function startHome(files: { db: string; keyFile: string }, http: Address, token: string): Promise<DemoHome> {
  const flags = ["--db", files.db, "--key-file", files.keyFile, "--http", formatAddress(http)];
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith("MUSTER_"));
  const child = fork(
    new URL(`demo-child${extname(import.meta.url)}`, import.meta.url),
    ["home", ...flags, "--listen", "127.0.0.1:0", "--transport", "tcp"],
    {
      env: { ...Object.fromEntries(inherited), MUSTER_API_TOKEN: token },
      stdio: ["ignore", "ignore", "pipe", "ipc"],
      // Ctrl-C must not reach home before the site has signed off.
      detached: true,
    },
  );
  const lines = createInterface({ input: child.stderr as Readable });
  let lastWords = "no cause given";
  const ended = new Promise<never>((_, reject) => {
    child.on("error", reject);
    lines.on("close", () => reject(new MusterError("closed", `home has stopped: ${lastWords}`)));
  });
  async function stop(): Promise<void> {
    if (child.connected) child.disconnect();
    await ended.catch((): void => {});
  }
  return new Promise((resolve, reject) => {
    ended.catch(reject);
    lines.on("line", (line): void => {
      if (/^\w*error: /i.test(line)) lastWords = line.replace(/^error: /, "");
      if (!line.includes('"msg":"listening"')) return;
      const listening: { address: string; http: string } = JSON.parse(line);
      resolve({ diameter: parseAddress(listening.address), http: parseAddress(listening.http), ended, stop });
    });
  });
}
