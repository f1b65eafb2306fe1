import type { Command } from "commander";
import { publicHomeKey } from "../home/groups/home-key.ts";
import { dbCommand, usingStore } from "./database.ts";
import type { DbOptions } from "./options.ts";
import { print } from "./output.ts";

export function addKeys(program: Command): void {
  const keys = program.command("keys").description("home's keys, under which devices conceal their IMSI");
  dbCommand(keys, "public", "print the public key that a device takes as homeKey", [
    "muster keys public --db home.db",
  ]).action((options: DbOptions) => usingStore(options, async (store) => print(await publicHomeKey(store))));
}
