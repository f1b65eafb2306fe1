import { readFileSync } from "node:fs";
import { setFlagsFromString } from "node:v8";
import { Command, CommanderError } from "commander";
import { hasCode, messageOf } from "../core/errors.ts";
import { examples } from "./options.ts";

const FAILURE = 1;
const WRONG_CALL = 2;
const SERVERS = ["home", "edge", "serving"];
const LINGER_MS = 5000;

/** In the order of the help. Loading them all takes longer than most of them run. */
const COMMANDS = new Map<string | undefined, () => Promise<(program: Command) => void>>([
  ["demo", async () => (await import("./demo.ts")).addDemo],
  ["run", async () => (await import("./run.ts")).addRun],
  ["audit", async () => (await import("./audit.ts")).addAudit],
  ["model", async () => (await import("./model.ts")).addModel],
  ["wireshark", async () => (await import("./wireshark.ts")).addWireshark],
  ["subscribers", async () => (await import("./subscribers.ts")).addSubscribers],
  ["groups", async () => (await import("./groups.ts")).addGroups],
  ["grants", async () => (await import("./grants.ts")).addGrants],
  ["keys", async () => (await import("./keys.ts")).addKeys],
  ["deliveries", async () => (await import("./deliveries.ts")).addDeliveries],
  ["db", async () => (await import("./db.ts")).addDb],
  ["home", async () => (await import("./home.ts")).addHome],
  ["serving", async () => (await import("./serving.ts")).addServing],
  ["edge", async () => (await import("./edge.ts")).addEdge],
  ["fleet", async () => (await import("./fleet.ts")).addFleet],
]);

/** Has only the command that the first argument names, if it names one. */
async function buildProgram(first: string | undefined): Promise<Command> {
  const { version } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8"));
  // Commands made with `program.command()` inherit these settings.
  const program = new Command("muster")
    .description("Authenticates fleets of cellular IoT devices.")
    .version(version)
    .exitOverride();
  const named = COMMANDS.get(first);
  for (const load of named ? [named] : COMMANDS.values()) (await load())(program);
  return examples(program, [
    "muster demo",
    "muster run --protocol all --devices 1000 --home-rtt 100",
    "muster subscribers import keys.csv --db home.db",
    "muster groups create meters --db home.db --imsi-prefix 00101",
    "muster home --db home.db --listen 127.0.0.1:3868",
  ]);
}

/** Prints one line, and returns the exit status. */
function report(error: unknown): number {
  // Commander has printed its own.
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : WRONG_CALL;
  process.stderr.write(`error: ${messageOf(error).replace(/\s*\n\s*/g, " ")}\n`);
  return hasCode(error, "invalid-argument") ? WRONG_CALL : FAILURE;
}

export async function main(): Promise<void> {
  // A reader such as `head` may leave early.
  process.stdout.on("error", (error: NodeJS.ErrnoException): void => {
    process.exit(error.code === "EPIPE" ? undefined : report(error));
  });
  // With its log reader gone a server has nowhere to complain, and should go on serving.
  process.stderr.on("error", (): void => {});

  try {
    const program = await buildProgram(process.argv[2]);
    // Every AES call leaves a small ArrayBuffer. Freeing them on a second thread fights this one for malloc's lock.
    // It is set this late because, once a flag has changed, Node must compile each of its own modules that it loads.
    setFlagsFromString("--no-concurrent-array-buffer-sweeping");
    await program.parseAsync();
  } catch (error) {
    process.exitCode = report(error);
    // A server that failed halfway through its start may still hold sockets, and must not live on as if it served.
    if (!(error instanceof CommanderError) && SERVERS.includes(process.argv[2] ?? ""))
      setTimeout((): void => process.exit(), LINGER_MS).unref();
  }
}
