import type { Command } from "commander";
import { type Event, storyOf, unknownImsis } from "../home/history/story.ts";
import { dbCommand, usingStore } from "./database.ts";
import { type DbOptions, imsi, integer } from "./options.ts";
import { print, printJson, table } from "./output.ts";

type Options = DbOptions & { json?: boolean };

const time = (ms: number): string => new Date(ms).toISOString().replace(/\.\d+/, "");

function line({ at, what, count, node }: Event): string {
  const notes = [count > 1 && `${count} times`, node].filter(Boolean).join(", ");
  return `${time(at)}  ${what}${notes && ` [${notes}]`}`;
}

export function addEvents(subscribers: Command): void {
  dbCommand(subscribers, "events", "show what last happened to a subscriber, and why it was refused", [
    "muster subscribers events 001010000000001 --db home.db",
  ])
    .argument("<imsi>", "the subscriber, or an unknown IMSI", imsi)
    .option("--json", "print JSON")
    .action(async (id: string, options: Options) => {
      const { items, diagnosis } = await usingStore(options, (store) => storyOf(store, id));
      if (options.json) return printJson(items);
      await print(items.map(line).join("\n") || "Nothing has happened to it yet.");
      if (diagnosis) await print(`\n${diagnosis.what}.\n${diagnosis.advice}`);
    });

  dbCommand(subscribers, "unknown", "list the unknown IMSIs that have tried to attach", [
    "muster subscribers unknown --db home.db",
  ])
    .option("--limit <n>", "at most this many", integer(1), 100)
    .option("--json", "print JSON")
    .action(async (options: Options & { limit: number }) => {
      const all = await usingStore(options, (store) => unknownImsis(store, options.limit));
      if (options.json) return printJson(all);
      if (all.length === 0) return print("No unknown IMSI has tried lately.");
      const rows = all.map(({ imsi, count, at, node }) => [imsi, count, time(at), node]);
      await print(table(["IMSI", "Tries", "Last", "Node"], rows, ["left", "right", "left", "left"]));
    });
}
