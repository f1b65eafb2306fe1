import { spawn } from "node:child_process";
import { mkdtempSync, readdirSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** The built command starts several times sooner than its source, which stands in when the build is out of date. */
function commandArgs(): string[] {
  const [source, built] = [join(ROOT, "src"), join(ROOT, "dist/cli/main.js")];
  const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const builtAt = changedAt(built);
  const fresh = readdirSync(source, { recursive: true }).every((name) => changedAt(join(source, name)) <= builtAt);
  return fresh ? [built] : ["--import", import.meta.resolve("tsx"), join(source, "cli/main.ts")];
}

const ARGS = commandArgs();
const GIVE_UP_MS = 120_000;

export interface Options {
  cwd?: string;
  /** True leaves it open. */
  stdin?: string | true;
  /** Added to the environment, from which the caller's own MUSTER_ variables are left out. */
  env?: Record<string, string>;
}

export interface Result {
  /** Null if a signal ended the process. */
  status: number | null;
  stdout: string;
  stderr: string;
}

const cleanups: (() => void)[] = [];
process.on("exit", () => {
  for (const cleanup of cleanups.reverse()) cleanup();
});

/** A new folder, removed when the test process ends. */
export function tempFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), "muster-test-"));
  cleanups.push(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Starts the command. `output` grows as it writes, and `done` resolves when it has ended. */
export function spawnMuster(args: string[], { cwd, env, stdin }: Options = {}) {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(MUSTER_|NODE_TEST_|NODE_EXTRA_CA_CERTS)/.test(name),
  );
  const child = spawn(process.execPath, [...ARGS, ...args], {
    cwd,
    env: { ...Object.fromEntries(inherited), ...env },
    stdio: [stdin ? "pipe" : "ignore", "pipe", "pipe"],
    timeout: GIVE_UP_MS,
    killSignal: "SIGKILL",
  });
  if (stdin !== true) child.stdin?.end(stdin);
  cleanups.push(() => child.kill("SIGKILL"));
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"] as const) {
    child[name].setEncoding("utf8").on("data", (text) => {
      output[name] += text;
    });
  }
  const done = new Promise<Result>((resolve, reject) => {
    child.on("error", reject).on("close", (status) => resolve({ status, ...output }));
  });
  return { child, output, done };
}

export function muster(args: string[], options?: Options): Promise<Result> {
  return spawnMuster(args, options).done;
}

export interface Server {
  /** The `address` field of the `listening` log line. */
  address: string;
  pid?: number;
  output: { stdout: string; stderr: string };
  stop(signal?: NodeJS.Signals): Promise<Result>;
}

/** Starts a server, and resolves once it has logged that it is listening. */
export function startMuster(args: string[], options?: Options): Promise<Server> {
  const { child, output, done } = spawnMuster(args, options);
  const stop = (signal: NodeJS.Signals = "SIGTERM") => {
    child.kill(signal);
    return done;
  };
  return new Promise((resolve, reject) => {
    child.stderr.on("data", function watch() {
      const address = /^(?=.*listening).*"address":"([^"]+)".*\n/m.exec(output.stderr)?.[1];
      if (!address) return;
      child.stderr.off("data", watch);
      resolve({ address, pid: child.pid, output, stop });
    });
    done.then(({ status, stderr }) => reject(new Error(`muster ended with ${status}:\n${stderr}`)), reject);
  });
}
