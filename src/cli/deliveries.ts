import type { Command } from "commander";
import { dbCommand, usingStore } from "./database.ts";
import { type DbOptions, examples } from "./options.ts";
import { plural, print, printJson, table } from "./output.ts";

function list(options: DbOptions & { json?: boolean }): Promise<void> {
  return usingStore(options, async ({ deliveries }) => {
    const [items, reviews] = [await deliveries.backlog(), await deliveries.reviews()];
    if (options.json) return printJson({ items, reviews });
    const rows = items.map(({ node, kind, count, since, trouble }) => [
      node,
      kind,
      count,
      new Date(since).toISOString(),
      trouble ?? "",
    ]);
    if (rows.length > 0)
      await print(table(["Node", "Kind", "Waiting", "Oldest", "Trouble"], rows, ["left", "left", "right"]));
    if (reviews.length > 0)
      await print(`Home has yet to apply the new policy of ${plural(reviews.length, "group")} to all members.`);
    else if (rows.length === 0) await print("Nothing is waiting.");
  });
}

export function addDeliveries(program: Command): void {
  const example = "muster deliveries list --db home.db";
  const deliveries = examples(program.command("deliveries").description("see what nodes have yet to be told"), [
    example,
  ]);
  dbCommand(deliveries, "list", "count what waits for each node", [example])
    .option("--json", "print JSON")
    .action(list);
  dbCommand(deliveries, "forget", "give up on a node that is gone for good", [
    "muster deliveries forget mme3.example.org --db home.db",
  ])
    .argument("<node>", "its Origin-Host")
    .action(async (node: string, options: DbOptions) => {
      const count = await usingStore(options, (store) => store.deliveries.forget(node));
      await print(`Forgot ${node}, and ${count} waiting for it.`);
    });
}
