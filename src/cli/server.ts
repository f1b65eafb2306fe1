import { type Command, InvalidArgumentError, Option } from "commander";
import { pino } from "pino";
import { type Address, formatAddress } from "../core/address.ts";
import { MusterError } from "../core/errors.ts";
import type { Logger } from "../core/log.ts";
import type { HttpOptions } from "../ops/http.ts";
import type { Metrics } from "../ops/metrics.ts";
import { DEFAULT_ENTERPRISE } from "../wire/diameter/exchange.ts";
import { DEFAULT_MAX_CONNECTIONS, DEFAULT_MAX_IN_FLIGHT } from "../wire/diameter/server.ts";
import type { TlsFiles } from "../wire/diameter/tls.ts";
import { DEFAULT_PLMN } from "../wire/nas/location.ts";
import { address, integer, list, plmn } from "./options.ts";

export interface ServerOptions {
  plmn: string;
  originHost?: string;
  originRealm?: string;
  enterprise: number;
  logLevel: string;
  http?: Address;
  httpCert?: string;
  httpKey?: string;
}

function diameterIdentity(text: string): string {
  if (!/^[\w.-]{1,255}$/.test(text)) throw new InvalidArgumentError("Give a host name, such as hss.example.org.");
  return text;
}

/** The options of every command that is a Diameter node. */
export function withServerOptions(command: Command, host: string): Command {
  return command
    .option("--config <file>", "a YAML file of these options, in camel case; flags override it")
    .option("--plmn <mccmnc>", "this network's MCC and MNC", plmn, DEFAULT_PLMN)
    .option("--origin-host <name>", `Diameter Origin-Host (default: ${host}.<realm>)`, diameterIdentity)
    .option("--origin-realm <name>", "Diameter Origin-Realm (default: the PLMN's 3GPP realm)", diameterIdentity)
    .option("--enterprise <number>", "of Muster's vendor AVPs", integer(1, 2 ** 32 - 1), DEFAULT_ENTERPRISE)
    .option("--http <host:port>", "serve /healthz, /readyz and /metrics here", address)
    .option("--http-cert <file>", "serve them over HTTPS, with this certificate")
    .option("--http-key <file>", "and this key")
    .addOption(new Option("--log-level <level>").choices(["debug", "info", "warn", "error"]).default("info"));
}

/** The options of a command that Diameter peers connect to. */
export function withListenerOptions(command: Command): Command {
  return command
    .option("--listen <host:port>", "where Diameter peers connect (default: 127.0.0.1:3868)", address)
    .option("--tls-cert <file>", "require mutual TLS of peers, and show this certificate")
    .option("--tls-key <file>", "its key")
    .option("--tls-ca <file>", "the authorities that sign peers' certificates")
    .option("--max-connections <n>", "the most peers at once", integer(1), DEFAULT_MAX_CONNECTIONS)
    .option(
      "--max-in-flight <n>",
      "the most requests at once; the rest get TOO_BUSY",
      integer(1),
      DEFAULT_MAX_IN_FLIGHT,
    );
}

/** The options of a command that connects to home. */
export function withHomeOptions(command: Command): Command {
  return command
    .option("--home <host:port>", "home's Diameter address", "127.0.0.1:3868")
    .option("--home-tls-cert <file>", "reach home over mutual TLS, and show this certificate")
    .option("--home-tls-key <file>", "its key")
    .option("--home-tls-ca <file>", "the authorities that sign home's certificate")
    .option("--home-tls-name <name>", "the name in home's certificate (default: the host in --home)");
}

export function withStateOptions(command: Command, what: string): Command {
  return command
    .option("--warm <group,group>", `hold ${what} for these groups from the start, before any member comes`, list)
    .option("--state <file>", `keep ${what} here, encrypted, across a restart (default: in memory only)`)
    .option("--key-file <file>", "its master key (default: MUSTER_MASTER_KEY, then MUSTER_KEY_FILE, then <state>.key)");
}

/** Reads the three or four options that start with `prefix`. */
export function tlsFiles(options: object, prefix: "tls" | "homeTls"): TlsFiles | undefined {
  const [cert, key, ca, serverName] = ["Cert", "Key", "Ca", "Name"].map(
    (end) => (options as Record<string, string>)[prefix + end],
  );
  if (cert && key && ca) return { cert, key, ca, serverName };
  if (!(cert || key || ca || serverName)) return undefined;
  const flag = prefix === "tls" ? "--tls" : "--home-tls";
  throw new MusterError("invalid-argument", `TLS needs all of ${flag}-cert, ${flag}-key and ${flag}-ca`);
}

/** One JSON object a line, on standard error. */
function createLogger(level: string): Logger {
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

export interface Running extends Pick<HttpOptions, "trouble" | "api"> {
  /** For the log lines that say that it is listening, and that it has stopped. */
  listening: object;
  totals(): object;
  close(): Promise<void>;
}

/** Runs a server until a signal drains it. `start` gets metrics only where something will read them. */
export async function serve(
  options: ServerOptions,
  start: (log: Logger, metrics?: Metrics) => Promise<Running>,
): Promise<void> {
  const { http: address, httpCert: cert, httpKey: key } = options;
  if (!cert !== !key) throw new MusterError("invalid-argument", "HTTPS needs both --http-cert and --http-key");
  const log = createLogger(options.logLevel);
  const stopped = stopSignal();
  const metrics = address && new (await import("../ops/metrics.ts")).Metrics();
  const server = await start(log, metrics);
  let draining = false;
  let http: { address: Address; close(): Promise<void> } | undefined;
  try {
    const trouble = async (): Promise<string | undefined> => (draining ? "shutting down" : server.trouble());
    const tls = cert && key ? { cert, key } : undefined;
    http =
      address &&
      metrics &&
      (await (await import("../ops/http.ts")).listenHttp({ address, tls, metrics, trouble, api: server.api }));
    // Scripts wait for this line, whatever the level.
    createLogger("info").info({ ...server.listening, http: http && formatAddress(http.address) }, "listening");
    log.info({ signal: await stopped }, "draining");
  } finally {
    draining = true;
    await Promise.all([http?.close(), server.close()]);
  }
  log.info(server.totals(), "stopped");
}
