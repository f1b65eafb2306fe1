import { userInfo } from "node:os";
import type { Command } from "commander";
import { groupNamed } from "../home/policy.ts";
import { journaled } from "../ops/journaled.ts";
import type { Group } from "../protocols/shared/group.ts";
import { withStore } from "../store/open.ts";
import type { Store } from "../store/store.ts";
import { type DbOptions, examples, withDb } from "./options.ts";

/** A subcommand that works on the database. */
export function dbCommand(parent: Command, name: string, description: string, lines: string[]): Command {
  return examples(withDb(parent.command(name).description(description)), lines);
}

function userName(): string {
  try {
    return userInfo().username;
  } catch {
    // A container's user may have no name.
    return `user ${process.getuid?.()}`;
  }
}

export function usingStore<T>(
  { db, keyFile, create }: DbOptions & { create?: boolean },
  work: (store: Store) => Promise<T>,
): Promise<T> {
  return withStore({ db, keyFile, create, exitsNext: true }, (store) =>
    work(journaled(store, { who: userName(), from: "command line" })),
  );
}

export function usingGroup<T>(
  name: string,
  options: DbOptions,
  work: (store: Store, group: Group) => Promise<T>,
): Promise<T> {
  return usingStore(options, async (store) => work(store, await groupNamed(store, name)));
}
