import { join } from "node:path";
import type { Command } from "commander";
import { diameterDictionary } from "../lab/wireshark/dictionary.ts";
import { luaDissector } from "../lab/wireshark/dissector.ts";
import { DEFAULT_ENTERPRISE } from "../wire/diameter/exchange.ts";
import { examples, integer } from "./options.ts";
import { print, writeTextFile } from "./output.ts";

async function run(folder: string, { enterprise }: { enterprise: number }): Promise<void> {
  const [lua, xml] = [join(folder, "muster.lua"), join(folder, "muster.xml")];
  await writeTextFile(lua, luaDissector(enterprise));
  await writeTextFile(xml, diameterDictionary(enterprise));
  await print(`${lua}: the dissector. Try it with: tshark -X lua_script:${lua} -r run.pcap`);
  await print(`${xml}: the Diameter dictionary. Append it to Wireshark's diameter/Custom.xml`);
}

export function addWireshark(program: Command): void {
  const command = program
    .command("wireshark")
    .description("write a Wireshark dissector and dictionary for Muster's messages")
    .argument("[folder]", "where to write muster.lua and muster.xml", ".")
    .option("--enterprise <n>", "the enterprise number of Muster's AVPs", integer(1, 2 ** 32 - 1), DEFAULT_ENTERPRISE)
    .action(run);
  examples(command, ["muster wireshark ~/.local/lib/wireshark/plugins"]);
}
