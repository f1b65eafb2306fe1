import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

const MUSTER = fileURLToPath(new URL("../dist/cli/main.js", import.meta.url));
const TICKS_PER_SECOND = 100;
const SAMPLE_MS = 100;

const running = new Set<ChildProcess>();
const folder = mkdtempSync(join(tmpdir(), "muster-bench-"));
process.on("SIGINT", () => process.exit(1));
process.on("exit", (): void => {
  for (const child of running) child.kill("SIGKILL");
  rmSync(folder, { recursive: true, force: true });
});

/** A path in a folder that goes when the benchmark ends. */
export const scratch = (name: string): string => join(folder, name);

/** User and system time, of all threads and of the children that have ended. */
export function cpuSecondsOf(pid: number): number {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1]?.split(" ") ?? [];
  return fields.slice(11, 15).reduce((ticks, field) => ticks + Number(field), 0) / TICKS_PER_SECOND;
}

/** A process that is measured from outside, through /proc. */
export class Subject {
  stdout = "";
  stderr = "";
  readonly startedAt: number = performance.now();
  readonly #child: ChildProcess;
  readonly #ended: Promise<unknown[]>;

  constructor(command: string, args: string[]) {
    // The loader that runs the benchmark must not reach what it measures.
    const env = {
      ...process.env,
      NODE_OPTIONS: "",
      // With this set, Node spends 50 ms on certificates before any program starts.
      NODE_EXTRA_CA_CERTS: undefined,
      MUSTER_KEY_FILE: scratch("master.key"),
      MUSTER_MASTER_KEY: undefined,
    };
    const child = spawn(command, args, { cwd: folder, env, stdio: ["ignore", "pipe", "pipe"] });
    for (const name of ["stdout", "stderr"] as const) {
      child[name].setEncoding("utf8").on("data", (text: string): void => {
        this[name] += text;
      });
    }
    running.add(child);
    this.#child = child;
    this.#ended = once(child, "close").finally(() => running.delete(child));
  }

  cpuSeconds(): number {
    return cpuSecondsOf(this.#child.pid as number);
  }

  /** Resolves once it has stopped using the CPU. */
  async idle(): Promise<void> {
    for (let before = -1; this.cpuSeconds() - before > 0.05; await sleep(500)) before = this.cpuSeconds();
  }

  /** Resident memory in MB: now (VmRSS), or at its highest (VmHWM). */
  memory(field: "VmRSS" | "VmHWM"): number {
    const status = readFileSync(`/proc/${this.#child.pid}/status`, "utf8");
    return (Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)?.[1] ?? 0) * 1024) / 1e6;
  }

  /** Resolves to the address in the `listening` line. */
  listening(): Promise<string> {
    return new Promise((resolve, reject) => {
      const look = (): void => {
        const address = /^(?=.*listening).*"address":"([^"]+)"/m.exec(this.stderr)?.[1];
        if (!address) return;
        this.#child.stderr?.off("data", look);
        resolve(address);
      };
      this.#child.stderr?.on("data", look);
      this.#ended.then(() => reject(this.#failure()), reject);
    });
  }

  /** Waits for a command to end well. */
  async finish(): Promise<{ stdout: string; seconds: number; peakMb: number }> {
    let peakMb = 0;
    const sampler = setInterval((): void => {
      if (this.#child.exitCode === null && this.#child.signalCode === null)
        peakMb = Math.max(peakMb, this.memory("VmHWM"));
    }, SAMPLE_MS);
    const [status] = await this.#ended.finally(() => clearInterval(sampler));
    if (status !== 0) throw this.#failure();
    return { stdout: this.stdout, seconds: (performance.now() - this.startedAt) / 1000, peakMb };
  }

  async stop(): Promise<void> {
    this.#child.kill();
    await this.#ended;
  }

  #failure(): Error {
    return new Error(`${this.#child.spawnargs.join(" ")} ended:\n${this.stderr.slice(-2000)}`);
  }
}

/** The built command. With BENCH_PROFILE, each process leaves a CPU profile in that folder. */
export function muster(...args: (string | number)[]): Subject {
  const profiles = process.env.BENCH_PROFILE;
  const name = `--cpu-prof-name=${args[0]}-${Date.now()}.cpuprofile`;
  const flags = profiles ? ["--cpu-prof", `--cpu-prof-dir=${profiles}`, name] : [];
  return new Subject(process.execPath, [...flags, MUSTER, ...args.map(String)]);
}
