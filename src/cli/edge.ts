import { setFlagsFromString } from "node:v8";
import type { Command } from "commander";
import { z } from "zod";
import { peerSchema } from "../access/peer-list.ts";
import { type Address, formatAddress } from "../core/address.ts";
import { edgeIdentity, startEdge } from "../edge/server.ts";
import { parseEndpoints } from "../wire/diameter/endpoint.ts";
import { configured } from "./config.ts";
import { address, examples } from "./options.ts";
import {
  type Running,
  type ServerOptions,
  serve,
  tlsFiles,
  withHomeOptions,
  withListenerOptions,
  withServerOptions,
  withStateOptions,
} from "./server.ts";

interface EdgeCommandOptions extends ServerOptions {
  home: string;
  listen?: Address;
  warm?: string[];
  state?: string;
  keyFile?: string;
}

async function edge(_: unknown, command: Command): Promise<void> {
  const read = (): Promise<EdgeCommandOptions> => configured(command, { peers: z.array(peerSchema) });
  const options = await read();
  // Stock is most of the heap, and V8 would let that grow to four times its size before it collects.
  setFlagsFromString("--heap-growing-percent=50");
  await serve(options, read, async (log, metrics): Promise<Running> => {
    const server = await startEdge({
      ...options,
      log,
      home: parseEndpoints(options.home),
      address: options.listen ?? address("3868"),
      tls: tlsFiles(options, "tls"),
      homeTls: tlsFiles(options, "homeTls"),
    });
    metrics?.add((await import("../ops/readings.ts")).edgeReadings(server));
    return {
      listening: {
        address: formatAddress(server.address),
        sbi: server.sbi && formatAddress(server.sbi.address),
        transports: server.transports,
        withoutSctp: server.withoutSctp,
        ...edgeIdentity(options),
      },
      reload: server.reload,
      trouble: async (): Promise<string | undefined> => server.node.table.trouble,
      totals: (): object => ({ ...server.node.counters, unreported: server.node.unreported }),
      close: (): Promise<void> => server.close(),
    };
  });
}

export function addEdge(program: Command): void {
  const command = program
    .command("edge")
    .description("answer stock MMEs and AMFs from prefetched vectors, near them")
    .action(edge);
  withServerOptions(withStateOptions(withListenerOptions(withHomeOptions(command)), "the stock"), "edge");
  examples(command, [
    "muster groups create meters --db home.db --imsi-prefix 00101 --protocol eps-aka --prefetch 4",
    "muster edge --home 127.0.0.1:3868 --listen 127.0.0.1:3869 --state edge.db",
    "muster edge --home 127.0.0.1:3868 --listen 127.0.0.1:3869 --warm meters,meters@00102",
    "muster edge --home 127.0.0.1:3868 --listen 127.0.0.1:3869 --state edge.db --sbi 127.0.0.12:7777",
  ]);
}
