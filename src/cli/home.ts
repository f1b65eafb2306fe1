import type { Command } from "commander";
import { type Address, formatAddress } from "../core/address.ts";
import { homeIdentity, listenHome } from "../home/server.ts";
import { openStore } from "../store/open.ts";
import { address, type DbOptions, examples, withDb } from "./options.ts";
import { createLogger, type ServerOptions, stopSignal, withServerOptions } from "./server.ts";

interface HomeOptions extends DbOptions, ServerOptions {
  listen?: Address;
}

async function home(options: HomeOptions): Promise<void> {
  const log = createLogger(options.logLevel);
  const stopped = stopSignal();
  const store = await openStore(options);
  try {
    const server = await listenHome({ ...options, store, log, address: options.listen ?? address("3868") });
    log.info({ address: formatAddress(server.address), ...homeIdentity(options) }, "listening");
    log.info({ signal: await stopped }, "draining");
    await server.close();
    log.info({ ...server.counters }, "stopped");
  } finally {
    await store.close();
  }
}

export function addHome(program: Command): void {
  const command = withDb(program.command("home").description("run the home network's HSS"))
    .option("--listen <host:port>", "where Diameter peers connect (default: 127.0.0.1:3868)", address)
    .action(home);
  examples(withServerOptions(command, "hss"), [
    "muster home --db home.db",
    "muster home --db home.db --listen 127.0.0.8:3868 --plmn 99970 --origin-host hss.localdomain",
  ]);
}
