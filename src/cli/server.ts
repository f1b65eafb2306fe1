import { type Command, InvalidArgumentError, Option } from "commander";
import { pino } from "pino";
import type { PeerRule } from "../access/peer-list.ts";
import { type Address, formatAddress } from "../core/address.ts";
import { MusterError, messageOf } from "../core/errors.ts";
import type { Logger } from "../core/log.ts";
import type { HttpOptions, HttpServer } from "../ops/http.ts";
import type { Metrics } from "../ops/metrics.ts";
import { DEFAULT_ENTERPRISE } from "../wire/diameter/exchange.ts";
import { DEFAULT_MAX_CONNECTIONS, DEFAULT_MAX_IN_FLIGHT, TRANSPORTS } from "../wire/diameter/server.ts";
import type { TlsFiles } from "../wire/diameter/tls.ts";
import { DEFAULT_PLMN } from "../wire/nas/location.ts";
import { address, integer, list, plmn } from "./options.ts";
import { checkReload, needingRestart, type Reloadable } from "./reload.ts";

export interface ServerOptions {
  plmn: string;
  originHost?: string;
  originRealm?: string;
  enterprise: number;
  logLevel: string;
  sbi?: Address;
  nrf?: URL;
  sbiAdvertise?: Address;
  policy?: boolean;
  ausf?: boolean;
  http?: Address;
  httpCert?: string;
  httpKey?: string;
  peers?: PeerRule[];
}

function diameterIdentity(text: string): string {
  if (!/^[\w.-]{1,255}$/.test(text)) throw new InvalidArgumentError("Give a host name, such as hss.example.org.");
  return text;
}

function nrfUrl(text: string): URL {
  if (/^https?:\/\/[^@?#]+$/.test(text) && URL.canParse(text)) return new URL(text);
  throw new InvalidArgumentError("Give a URL, such as http://127.0.0.10:7777.");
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
    .option(
      "--listen <host:port>",
      "where Diameter peers connect; HOST+HOST:PORT for multi-homing (default: 127.0.0.1:3868)",
      address,
    )
    .addOption(
      new Option("--transport <kind>", "auto is TCP, and SCTP too where the machine has it")
        .choices(TRANSPORTS)
        .default("auto"),
    )
    .option("--sbi <host:port>", "also serve 5G cores here, over HTTP/2", address)
    .option("--nrf <url>", "register those services at this NRF", nrfUrl)
    .option("--sbi-advertise <host:port>", "the address to register (default: that of --sbi)", address)
    .option("--no-ausf", "leave the AUSF's service to another, which asks this UDM for vectors")
    .option("--no-policy", "leave 5G policy to another PCF")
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
    .option(
      "--home <host:port,...>",
      "home's Diameter address, or several to fail over between; sctp://HOST+HOST:PORT for SCTP",
      "127.0.0.1:3868",
    )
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
function createLogger(level: string): Logger & { level: string } {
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
  reload(settings: Reloadable): void;
  close(): Promise<void>;
}

function reloadable(options: ServerOptions): Reloadable {
  const { peers, httpCert: cert, httpKey: key } = options;
  if (!cert !== !key) throw new MusterError("invalid-argument", "HTTPS needs both --http-cert and --http-key");
  const httpTls = cert && key ? { cert, key } : undefined;
  return { peers, httpTls, tls: tlsFiles(options, "tls"), homeTls: tlsFiles(options, "homeTls") };
}

/**
 * Runs a server until a signal drains it. SIGHUP applies what `reread` gives.
 * `start` gets metrics only where something will read them.
 */
export async function serve(
  options: ServerOptions,
  reread: () => Promise<ServerOptions>,
  start: (log: Logger, metrics?: Metrics) => Promise<Running>,
): Promise<void> {
  const { http: address } = options;
  const settings = reloadable(options);
  const log = createLogger(options.logLevel);
  const stopped = stopSignal();
  // Reloads run one at a time, and wait until the server has started.
  let started = (): void => {};
  let reloads = new Promise<void>((resolve) => {
    started = resolve;
  });
  process.on("SIGHUP", () => {
    reloads = reloads.then(reload);
  });
  const metrics = address && new (await import("../ops/metrics.ts")).Metrics();
  const server = await start(log, metrics);
  let draining = false;
  let http: HttpServer | undefined;

  async function reload(): Promise<void> {
    try {
      const fresh = await reread();
      const next = reloadable(fresh);
      checkReload(settings, next);
      server.reload(next);
      if (next.httpTls) http?.renewTls(next.httpTls);
      log.level = fresh.logLevel;
      const ignored = needingRestart(options, fresh);
      if (ignored.length > 0) log.warn({ settings: ignored }, "these settings change only with a restart");
      createLogger("info").info({}, "reloaded");
    } catch (error) {
      log.error({ cause: messageOf(error) }, "cannot reload; the old settings stay");
    }
  }

  try {
    const trouble = async (): Promise<string | undefined> => (draining ? "shutting down" : server.trouble());
    const tls = settings.httpTls;
    http =
      address &&
      metrics &&
      (await (await import("../ops/http.ts")).listenHttp({ address, tls, metrics, trouble, api: server.api }));
    // Scripts wait for this line, whatever the level.
    createLogger("info").info({ ...server.listening, http: http && formatAddress(http.address) }, "listening");
    started();
    log.info({ signal: await stopped }, "draining");
  } finally {
    draining = true;
    await Promise.all([http?.close(), server.close()]);
  }
  log.info(server.totals(), "stopped");
}
