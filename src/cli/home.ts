import { readFileSync } from "node:fs";
import { setFlagsFromString } from "node:v8";
import type { Command } from "commander";
import { z } from "zod";
import { isLoopback, peerSchema } from "../access/peer-list.ts";
import { type Address, formatAddress } from "../core/address.ts";
import { MusterError, messageOf } from "../core/errors.ts";
import type { Logger } from "../core/log.ts";
import { homeIdentity, listenHome } from "../home/server.ts";
import { type ConnectedPeer, connectedPeers } from "../ops/api/peers.ts";
import type { Metrics } from "../ops/metrics.ts";
import { openStore } from "../store/open.ts";
import type { Store } from "../store/store.ts";
import { configured } from "./config.ts";
import { address, type DbOptions, examples, withDb } from "./options.ts";
import { type Running, type ServerOptions, serve, tlsFiles, withListenerOptions, withServerOptions } from "./server.ts";

const MIN_TOKEN_LENGTH = 16;

interface HomeOptions extends DbOptions, ServerOptions {
  listen?: Address;
  apiTokenFile?: string;
  apiReadTokenFile?: string;
}

function tokenFrom(file: string | undefined, variable: string, noun: string): string | undefined {
  let token = process.env[variable] || undefined;
  try {
    if (file) token = readFileSync(file, "utf8").trim();
  } catch (error) {
    throw new MusterError("invalid-input", `cannot read the ${noun}: ${messageOf(error)}`);
  }
  if (token === undefined || (token.length >= MIN_TOKEN_LENGTH && /^[!-~]+$/.test(token))) return token;
  throw new MusterError(
    "invalid-argument",
    `the ${noun} must be ${MIN_TOKEN_LENGTH} or more ASCII characters, without spaces`,
  );
}

function apiTokens({
  apiTokenFile,
  apiReadTokenFile,
  http,
}: HomeOptions): Record<"token" | "readToken", string | undefined> {
  if ((apiTokenFile || apiReadTokenFile) && !http) throw new MusterError("invalid-argument", "the API needs --http");
  const token = tokenFrom(apiTokenFile, "MUSTER_API_TOKEN", "API token");
  const readToken = tokenFrom(apiReadTokenFile, "MUSTER_API_READ_TOKEN", "read-only token");
  if (token && token === readToken)
    throw new MusterError("invalid-argument", "the read-only token must differ from the API token");
  return { token, readToken };
}

async function start(options: HomeOptions, store: Store, log: Logger, metrics?: Metrics): Promise<Running> {
  const tokens = apiTokens(options);
  const peers = (): ConnectedPeer[] => connectedPeers(server);
  const api = metrics && (await import("../ops/api/app.ts")).createApi({ store, ...tokens, peers, log });
  const server = await listenHome({
    ...options,
    store,
    log,
    address: options.listen ?? address("3868"),
    tls: tlsFiles(options, "tls"),
    onAnswered: metrics?.timer("answer", "How long home takes to answer a request"),
  });
  metrics?.add((await import("../ops/readings.ts")).homeReadings(server, store));
  if (!options.peers && !isLoopback(server.address.host)) {
    log.warn({}, "only loopback peers will be let in, until the configuration lists peers");
  }
  return {
    api,
    listening: {
      address: formatAddress(server.address),
      sbi: server.sbi && formatAddress(server.sbi.address),
      transports: server.transports,
      withoutSctp: server.withoutSctp,
      ...homeIdentity(options),
    },
    reload: server.reload,
    trouble: (): Promise<string | undefined> =>
      store.checkWritable().then(
        () => undefined,
        () => "the database cannot be written",
      ),
    totals: (): object => ({ ...server.counters }),
    close: (): Promise<void> => server.close(),
  };
}

async function home(_: unknown, command: Command): Promise<void> {
  const read = (): Promise<HomeOptions> => configured(command, { peers: z.array(peerSchema) });
  const options = await read();
  if (!options.db) throw new MusterError("invalid-argument", "required option '--db <db>' not specified");
  // V8 would let the heap grow by anything from a tenth to three times, as it last timed itself, so memory moved in steps.
  setFlagsFromString("--heap-growing-percent=50");
  const store = await openStore(options);
  try {
    await serve(options, read, (log, metrics) => start(options, store, log, metrics));
  } finally {
    await store.close();
  }
}

export function addHome(program: Command): void {
  const command = withDb(program.command("home").description("run the home network's HSS"), false).action(home);
  withServerOptions(withListenerOptions(command), "hss")
    .option("--api-token-file <file>", "the token of the REST API under --http (default: MUSTER_API_TOKEN, or no API)")
    .option("--api-read-token-file <file>", "a token that can change nothing (default: MUSTER_API_READ_TOKEN)");
  command.option("--no-history", "note no attaches or refusals in subscribers' histories");
  examples(command, [
    "muster home --db home.db",
    "muster home --db home.db --listen 127.0.0.8:3868 --plmn 99970 --origin-host hss.localdomain",
    "muster home --config home.yaml",
  ]);
}
