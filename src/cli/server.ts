import { type Command, InvalidArgumentError, Option } from "commander";
import { pino } from "pino";
import type { Logger } from "../core/log.ts";
import { DEFAULT_ENTERPRISE } from "../wire/diameter/exchange.ts";
import { DEFAULT_PLMN } from "../wire/nas/location.ts";
import { integer, plmn } from "./options.ts";

export interface ServerOptions {
  plmn: string;
  originHost?: string;
  originRealm?: string;
  enterprise: number;
  logLevel: string;
}

function diameterIdentity(text: string): string {
  if (!/^[\w.-]{1,255}$/.test(text)) throw new InvalidArgumentError("Give a host name, such as hss.example.org.");
  return text;
}

/** The options of every command that is a Diameter node. */
export function withServerOptions(command: Command, host: string): Command {
  return command
    .option("--plmn <mccmnc>", "this network's MCC and MNC", plmn, DEFAULT_PLMN)
    .option("--origin-host <name>", `Diameter Origin-Host (default: ${host}.<realm>)`, diameterIdentity)
    .option("--origin-realm <name>", "Diameter Origin-Realm (default: the PLMN's 3GPP realm)", diameterIdentity)
    .option("--enterprise <number>", "of Muster's vendor AVPs", integer(1, 2 ** 32 - 1), DEFAULT_ENTERPRISE)
    .addOption(new Option("--log-level <level>").choices(["debug", "info", "warn", "error"]).default("info"));
}

/** One JSON object a line, on standard error. */
export function createLogger(level: string): Logger {
  const formatters = { level: (label: string): object => ({ level: label }) };
  return pino({ level, base: undefined, timestamp: pino.stdTimeFunctions.isoTime, formatters }, process.stderr);
}

/** Resolves at the first SIGTERM or SIGINT; a second one ends the process at once. */
export function stopSignal(): Promise<string> {
  return new Promise((resolve) => {
    const stop = (signal: string): void => {
      process.off("SIGTERM", stop).off("SIGINT", stop);
      resolve(signal);
    };
    process.on("SIGTERM", stop).on("SIGINT", stop);
  });
}
