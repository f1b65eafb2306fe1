import type { Command } from "commander";
import { groupNamed } from "../home/policy.ts";
import { dbCommand, usingStore } from "./database.ts";
import { type DbOptions, integer } from "./options.ts";
import { print, printJson, table } from "./output.ts";

interface GrantsOptions extends DbOptions {
  group?: string;
  originHost?: string;
  before?: number;
  limit: number;
  json?: boolean;
}

/** Peers choose their own names, which must not steer a terminal. */
const printable = (text: string): string => text.replace(/\p{C}/gu, "?");

function grants(options: GrantsOptions): Promise<void> {
  return usingStore(options, async (store) => {
    const gid = options.group === undefined ? undefined : (await groupNamed(store, options.group)).gid;
    const names = new Map((await store.groups()).map((group) => [group.gid, group.name]));
    const records = (await store.grants({ ...options, gid })).map((record) => ({
      ...record,
      at: new Date(record.at).toISOString(),
      group: names.get(record.gid),
    }));
    if (options.json) return printJson(records);
    if (records.length === 0) return print("No grants.");
    const rows = records.map(({ id, at, group, gid, originHost, plmn, protocol, exchange, scope = "" }) =>
      [id, at, group ?? gid, originHost, plmn, `${protocol} ${exchange}`, scope].map((cell) => printable(`${cell}`)),
    );
    return print(table(["Id", "When", "Group", "To", "Network", "Grant", "Scope"], rows));
  });
}

export function addGrants(program: Command): void {
  dbCommand(program, "grants", "list who got which grant, newest first", ["muster grants --db home.db --group meters"])
    .option("--group <name>", "only this group's")
    .option("--origin-host <name>", "only those that this node got")
    .option("--before <id>", "only records older than this one", integer(1))
    .option("--limit <n>", "how many", integer(1, 100_000), 50)
    .option("--json", "print JSON")
    .action(grants);
}
