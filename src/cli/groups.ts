import { resolve } from "node:path";
import type { Command } from "commander";
import { MusterError } from "../core/errors.ts";
import { publicHomeKey } from "../home/groups/home-key.ts";
import { credentialsOf } from "../home/groups/provision.ts";
import { formatCredentials } from "../protocols/shared/credentials.ts";
import type { Group } from "../protocols/shared/group.ts";
import { defaultPolicy } from "../protocols/shared/policy.ts";
import type { Selection, Store } from "../store/store.ts";
import { dbCommand, usingGroup, usingStore } from "./database.ts";
import {
  changedPolicy,
  changesPolicy,
  effectivePolicy,
  type PolicyOptions,
  policyRows,
  withPolicyOptions,
} from "./group-policy.ts";
import { type DbOptions, examples, imsi, imsiPrefix, list } from "./options.ts";
import { plural, print, printJson, table, writeAll, writePrivateFile } from "./output.ts";
import { addGroupProfile } from "./profile.ts";
import { counted } from "./progress.ts";

type PrefixOptions = DbOptions & { imsiPrefix?: string };
type ShowOptions = DbOptions & { json?: boolean };
type CredentialsOptions = DbOptions & { out?: string; protocol?: string[] };

export function addGroups(program: Command): void {
  const groups = examples(program.command("groups").description("manage groups, their members and their policy"), [
    "muster groups create meters --db home.db --imsi-prefix 00101",
    "muster groups credentials meters --db home.db --out meters.jsonl",
  ]);
  /** A subcommand about one group; each of `tails` ends an example. */
  const oneGroup = (verb: string, description: string, tails: string[] = [""]): Command => {
    const lines = tails.map((tail) => `muster groups ${verb} meters --db home.db ${tail}`.trimEnd());
    return dbCommand(groups, verb, description, lines).argument("<name>", "the group");
  };
  const withMembers = (command: Command): Command =>
    command
      .argument("[imsi...]", "the subscribers", (text: string, earlier: string[] = []) => [...earlier, imsi(text)])
      .option("--imsi-prefix <digits>", "every subscriber whose IMSI starts so", imsiPrefix);
  const memberExamples = ["001010000000001 001010000000002", "--imsi-prefix 0010100001"];

  withPolicyOptions(
    oneGroup("create", "make a group", [
      "--imsi-prefix 00101",
      "--imsi-prefix 00101 --serving-networks 00101,99970 --grant-seconds 3600",
    ]).option("--imsi-prefix <digits>", "its first members (default: none)", imsiPrefix),
  ).action(create);
  withMembers(oneGroup("add", "add members", memberExamples)).action(add);
  withMembers(oneGroup("remove", "remove members; they stay subscribers", memberExamples)).action(remove);

  oneGroup("delete", "delete a group; its members stay subscribers").action(
    async (name: string, options: DbOptions) => {
      await usingGroup(name, options, (store, { gid }) => store.deleteGroup(gid));
      await print(`Deleted group "${name}".`);
    },
  );
  oneGroup("rekey", "renew a group's keys").action(async (name: string, options: DbOptions) => {
    await usingGroup(name, options, (store, { gid }) => store.rekeyGroup(gid));
    await print(`Rekeyed group "${name}".`);
  });

  dbCommand(groups, "list", "list groups", ["muster groups list --db home.db"])
    .option("--json", "print JSON")
    .action(listAll);
  oneGroup("show", "show a group, without its secret").option("--json", "print JSON").action(show);
  withPolicyOptions(
    oneGroup("policy", "show a group's policy, or change it", ["", "--grant-seconds 600 --serving-networks any"]),
  )
    .option("--json", "print JSON")
    .action(policy);
  addGroupProfile(groups);

  oneGroup("credentials", "write what each member's device needs, keys included, as JSON lines", ["--out meters.jsonl"])
    .option("--out <file>", "write a file that only you can read (default: standard output)")
    .option("--protocol <names>", "only these protocols (default: all that the policy allows)", list)
    .action(credentials);
}

/** A prefix that matches nobody is most likely mistyped. */
async function requireMatch(store: Store, imsiPrefix: string | undefined): Promise<void> {
  if (!imsiPrefix) return;
  for await (const _ of store.subscribers({ imsiPrefix })) return;
  throw new MusterError("not-found", `no subscriber's IMSI starts with ${imsiPrefix}`);
}

async function create(name: string, options: PrefixOptions & PolicyOptions): Promise<void> {
  const { imsiPrefix } = options;
  const chosen = changedPolicy(defaultPolicy(), options);
  const { size } = await usingStore(options, async (store) => {
    await requireMatch(store, imsiPrefix);
    return store.createGroup(name, chosen, imsiPrefix ? { imsiPrefix } : undefined);
  });
  await print(`Created group "${name}" with ${plural(size, "member")}.`);
}

function changeMembers(
  change: "addMembers" | "removeMembers",
  name: string,
  imsis: string[],
  { imsiPrefix, ...options }: PrefixOptions,
): Promise<number> {
  if (Boolean(imsiPrefix) === imsis.length > 0) {
    throw new MusterError("invalid-argument", "give either IMSIs or --imsi-prefix");
  }
  const selection: Selection = imsiPrefix ? { imsiPrefix } : { imsis };
  return usingGroup(name, options, async (store, { gid }) => {
    await requireMatch(store, imsiPrefix);
    return store[change](gid, selection);
  });
}

async function add(name: string, imsis: string[], options: PrefixOptions): Promise<void> {
  const count = await changeMembers("addMembers", name, imsis, options);
  await print(`Added ${plural(count, "member")} to group "${name}".`);
}

async function remove(name: string, imsis: string[], options: PrefixOptions): Promise<void> {
  const count = await changeMembers("removeMembers", name, imsis, options);
  await print(`Removed ${plural(count, "member")} from group "${name}".`);
}

function summary({ name, gid, size, slots, version, policy }: Group): object {
  return { name, gid, size, slots, version, policy: effectivePolicy(policy) };
}

async function listAll(options: ShowOptions): Promise<void> {
  const groups = await usingStore(options, (store) => store.groups());
  if (options.json) return printJson(groups.map(summary));
  if (groups.length === 0) return print("No groups.");
  const rows = groups.map(({ name, gid, size, policy }) => [name, gid, size, policy.protocols.join(", ")]);
  return print(table(["Name", "GID", "Members", "Protocols"], rows, ["left", "right", "right"]));
}

function show(name: string, options: ShowOptions): Promise<void> {
  return usingGroup(name, options, (_store, group) => {
    if (options.json) return printJson(summary(group));
    const facts = { Name: name, GID: group.gid, Members: group.size, Slots: group.slots, Version: group.version };
    return print(table([], [...Object.entries(facts), ...policyRows(group.policy)]));
  });
}

function policy(name: string, options: ShowOptions & PolicyOptions): Promise<void> {
  return usingGroup(name, options, async (store, group) => {
    let current = group.policy;
    if (changesPolicy(options)) {
      current = changedPolicy(current, options);
      await store.setPolicy(group.gid, current);
    }
    await (options.json ? printJson(effectivePolicy(current)) : print(table([], policyRows(current))));
  });
}

function credentials(name: string, { out, protocol, ...options }: CredentialsOptions): Promise<void> {
  const precious = [options.db, `${options.db}.key`, options.keyFile, process.env.MUSTER_KEY_FILE];
  if (out && precious.some((path) => path && resolve(path) === resolve(out))) {
    throw new MusterError("invalid-argument", `--out ${out} would replace the database or its master key`);
  }
  return usingGroup(name, options, async (store, group) => {
    let count = 0;
    async function* lines(): AsyncGenerator<string> {
      const all = credentialsOf(store, group, { protocols: protocol, homeKey: await publicHomeKey(store) });
      for await (const one of !out && process.stdout.isTTY ? all : counted("Writing credentials", all, group.size)) {
        count++;
        yield `${formatCredentials(one).trimEnd()}\n`;
      }
    }
    if (!out) return writeAll(lines());
    await writePrivateFile(out, lines());
    await print(`Wrote the credentials of ${plural(count, "member")} to ${out}.`);
  });
}
