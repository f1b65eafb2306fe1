#!/usr/bin/env node
import { readFileSync } from "node:fs";
import { setFlagsFromString } from "node:v8";
import { Command, CommanderError } from "commander";
import { hasCode, messageOf } from "../core/errors.ts";
import { addAudit } from "./audit.ts";
import { addDb } from "./db.ts";
import { addDeliveries } from "./deliveries.ts";
import { addDemo } from "./demo.ts";
import { addEdge } from "./edge.ts";
import { addFleet } from "./fleet.ts";
import { addGrants } from "./grants.ts";
import { addGroups } from "./groups.ts";
import { addHome } from "./home.ts";
import { addKeys } from "./keys.ts";
import { addModel } from "./model.ts";
import { examples } from "./options.ts";
import { addRun } from "./run.ts";
import { addServing } from "./serving.ts";
import { addSubscribers } from "./subscribers.ts";
import { addWireshark } from "./wireshark.ts";

const FAILURE = 1;
const WRONG_CALL = 2;

function buildProgram(): Command {
  const { version } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8"));
  // Commands made with `program.command()` inherit these settings.
  const program = new Command("muster")
    .description("Authenticates fleets of cellular IoT devices.")
    .version(version)
    .exitOverride();
  addDemo(program);
  addRun(program);
  addAudit(program);
  addModel(program);
  addWireshark(program);
  addSubscribers(program);
  addGroups(program);
  addGrants(program);
  addKeys(program);
  addDeliveries(program);
  addDb(program);
  addHome(program);
  addServing(program);
  addEdge(program);
  addFleet(program);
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

// Every AES call leaves a small ArrayBuffer. Freeing them on a second thread fights this one for malloc's lock.
setFlagsFromString("--no-concurrent-array-buffer-sweeping");

// A reader such as `head` may leave early.
process.stdout.on("error", (error: NodeJS.ErrnoException): void => {
  process.exit(error.code === "EPIPE" ? undefined : report(error));
});
// With its log reader gone a server has nowhere to complain, and should go on serving.
process.stderr.on("error", (): void => {});

try {
  await buildProgram().parseAsync();
} catch (error) {
  process.exitCode = report(error);
}
