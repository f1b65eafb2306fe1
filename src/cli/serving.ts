import type { Command } from "commander";
import { startServing } from "../serving/server.ts";
import { DEFAULT_TAC } from "../wire/nas/location.ts";
import { configured } from "./config.ts";
import { examples, integer } from "./options.ts";
import { type Running, type ServerOptions, serve, tlsFiles, withHomeOptions, withServerOptions } from "./server.ts";

interface ServingCommandOptions extends ServerOptions {
  home: string;
  listen: string;
  tac: number;
  state?: string;
  keyFile?: string;
  retransmit?: number;
}

async function serving(_: unknown, command: Command): Promise<void> {
  const options = await configured<ServingCommandOptions>(command);
  await serve(options, async (log): Promise<Running> => {
    const node = await startServing({
      ...options,
      retransmitMs: options.retransmit,
      tls: tlsFiles(options, "homeTls"),
      log,
      onAttach: ({ protocol, identity }): void => log.debug({ protocol, ...identity }, "attached"),
      onRefuse: ({ error, ...refusal }): void =>
        log.info({ ...refusal, code: error.code, cause: error.message }, "refused"),
    });
    return {
      listening: { address: node.address, plmn: options.plmn },
      trouble: async (): Promise<undefined> => undefined,
      totals: node.stats,
      close: node.close,
    };
  });
}

export function addServing(program: Command): void {
  const command = withHomeOptions(program.command("serving").description("run the serving network's authenticator"))
    .option("--listen <host:port>", "where devices send NAS in GSMTAP over UDP", "127.0.0.1:4729")
    .option("--tac <code>", "tracking area code", integer(0, 0xffff), DEFAULT_TAC)
    .option("--state <file>", "keep grants here, encrypted, across a restart (default: in memory only)")
    .option("--key-file <file>", "its master key (default: MUSTER_MASTER_KEY, then MUSTER_KEY_FILE, then <state>.key)")
    .option("--retransmit <ms>", "the wait before the first retransmission (default: T3460, 6000)", integer(10, 6000))
    .action(serving);
  examples(withServerOptions(command, "mme"), [
    "muster serving --home 127.0.0.1:3868 --listen 127.0.0.1:4729 --state serving.db",
  ]);
}
