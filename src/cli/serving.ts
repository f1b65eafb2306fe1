import { setFlagsFromString } from "node:v8";
import type { Command } from "commander";
import { SparingLog } from "../core/sparing-log.ts";
import { DEFAULT_UNPROVEN_RATE } from "../serving/flood-guard.ts";
import { DEFAULT_MAX_HALF_OPEN } from "../serving/procedures.ts";
import { startServing } from "../serving/server.ts";
import { DEFAULT_TAC } from "../wire/nas/location.ts";
import { configured } from "./config.ts";
import { examples, integer } from "./options.ts";
import {
  type Running,
  type ServerOptions,
  serve,
  tlsFiles,
  withHomeOptions,
  withServerOptions,
  withStateOptions,
} from "./server.ts";

interface ServingCommandOptions extends ServerOptions {
  home: string;
  listen: string;
  tac: number;
  warm?: string[];
  state?: string;
  keyFile?: string;
  retransmit?: number;
  maxHalfOpen: number;
  unprovenRate: number;
}

async function serving(_: unknown, command: Command): Promise<void> {
  const read = (): Promise<ServingCommandOptions> => configured(command);
  const options = await read();
  // V8 would let the heap grow to four times what is live, and a flood fills that with garbage.
  setFlagsFromString("--heap-growing-percent=60");
  await serve(options, read, async (log, metrics): Promise<Running> => {
    // Anyone on the radio can cause a refusal, and a line for each would let a flood fill the disk.
    const refusals = new SparingLog(log);
    const node = await startServing({
      ...options,
      retransmitMs: options.retransmit,
      tls: tlsFiles(options, "homeTls"),
      log,
      onAttach: ({ protocol, identity }): void =>
        log.debug({ protocol, imsi: identity.imsi, group: identity.group }, "attached"),
      onRefuse: ({ error, ...refusal }): void =>
        refusals.write(
          "info",
          `${refusal.protocol} ${error.code}`,
          { ...refusal, code: error.code, cause: error.message },
          "refused",
        ),
    });
    metrics?.add((await import("../ops/readings.ts")).servingReadings(node));
    return {
      listening: { address: node.address, plmn: options.plmn },
      trouble: async (): Promise<string | undefined> =>
        node.stats().stateWritable ? undefined : "the state file cannot be written",
      reload: ({ homeTls }): void => homeTls && node.renewTls(homeTls),
      totals: node.stats,
      close: (): Promise<void> => node.close().finally((): void => refusals.flush()),
    };
  });
}

export function addServing(program: Command): void {
  const command = withHomeOptions(program.command("serving").description("run the serving network's authenticator"))
    .option("--listen <host:port>", "where devices send NAS in GSMTAP over UDP", "127.0.0.1:4729")
    .option("--tac <code>", "tracking area code", integer(0, 0xffff), DEFAULT_TAC)
    .option("--retransmit <ms>", "the wait before the first retransmission (default: T3460, 6000)", integer(10, 6000))
    .option(
      "--max-half-open <n>",
      "attaches in progress; past it the oldest gives way",
      integer(1),
      DEFAULT_MAX_HALF_OPEN,
    )
    .option(
      "--unproven-rate <n>",
      "home requests a second that failing attaches may cause",
      integer(1),
      DEFAULT_UNPROVEN_RATE,
    )
    .action(serving);
  examples(withServerOptions(withStateOptions(command, "grants"), "mme"), [
    "muster serving --home 127.0.0.1:3868 --listen 127.0.0.1:4729 --state serving.db",
  ]);
}
