import { type Command, Option } from "commander";
import { systemEnv } from "../core/env.ts";
import { MusterError } from "../core/errors.ts";
import { type Summary, summariser } from "../home/summary.ts";
import type { Whereabouts } from "../home/whereabouts.ts";
import { notASubscriber, whereabouts } from "../home/whereabouts.ts";
import { DEFAULT_AMF } from "../key-files/fields.ts";
import type { Server } from "../store/attached.ts";
import type { Store } from "../store/store.ts";
import { type CoreContext, nodeAt } from "../subscription/core-context.ts";
import { sliceName } from "../subscription/slices.ts";
import type { NewSubscriber } from "../subscription/subscriber.ts";
import { addAdd } from "./add.ts";
import { dbCommand, usingStore } from "./database.ts";
import { addEvents } from "./events.ts";
import { exportAll } from "./export.ts";
import { addImport } from "./import.ts";
import { type DbOptions, examples, imsi, imsiPrefix, integer } from "./options.ts";
import { jsonArray, plural, print, printJson, table, writeAll } from "./output.ts";
import { addSubscriberProfile } from "./profile.ts";
import { counted } from "./progress.ts";

const MAX_GENERATED = 10_000_000;
const TABLE_ROWS = 100;

type GenerateOptions = DbOptions & { count: number; firstImsi: string };
type ListOptions = DbOptions & {
  imsiPrefix?: string;
  after?: string;
  limit?: number;
  attached?: boolean;
  json?: boolean;
};

export function addSubscribers(program: Command): void {
  const subscribers = examples(program.command("subscribers").description("manage subscribers and their keys"), [
    "muster subscribers import keys.csv --db home.db",
    "muster subscribers list --db home.db",
  ]);

  addImport(subscribers);
  addAdd(subscribers);
  addEvents(subscribers);

  dbCommand(subscribers, "export", "print every subscriber, with keys if asked", [
    "muster subscribers export --db home.db --format json --with-keys",
    "(umask 077; muster subscribers export --db home.db --format csv --with-keys > keys.csv)",
  ])
    .addOption(new Option("--format <format>", "the output format").choices(["json", "csv"]).default("json"))
    .option("--with-keys", "include K and OPc, unencrypted")
    .option("--imsi-prefix <digits>", "only IMSIs that start so", imsiPrefix)
    .action(exportAll);

  dbCommand(subscribers, "generate", "make subscribers with consecutive IMSIs and random keys", [
    "muster subscribers generate --db home.db --count 1000",
    "muster subscribers generate --db home.db --count 50 --first-imsi 999700000000001",
  ])
    .requiredOption("--count <n>", "how many", integer(1, MAX_GENERATED))
    .option("--first-imsi <imsi>", "the first IMSI", imsi, "001010000000001")
    .action(generate);

  dbCommand(subscribers, "list", "list subscribers, without keys", [
    "muster subscribers list --db home.db --imsi-prefix 00101",
    "muster subscribers list --db home.db --json",
  ])
    .option("--imsi-prefix <digits>", "only IMSIs that start so", imsiPrefix)
    .option("--attached", "only those that some node serves now, with the node")
    .option("--after <imsi>", "start after this IMSI", imsi)
    .option("--limit <n>", `at most this many (default: ${TABLE_ROWS}, or all with --json)`, integer(1))
    .option("--json", "print JSON")
    .action((options: ListOptions) => usingStore(options, (store) => listAll(store, options)));

  oneSubscriber(subscribers, "show", "show one subscriber, without keys").option("--json", "print JSON").action(show);
  addSubscriberProfile(subscribers);

  const changes: [string, string, (store: Store, id: string) => Promise<void>][] = [
    ["disable", "refuse a subscriber, keeping its keys and group", (store, id) => store.setEnabled(id, false)],
    ["enable", "admit a disabled subscriber again", (store, id) => store.setEnabled(id, true)],
    ["remove", "delete a subscriber and its keys", (store, id) => store.removeSubscriber(id)],
  ];
  for (const [verb, description, change] of changes) {
    oneSubscriber(subscribers, verb, description).action(async (id: string, options: DbOptions) => {
      await usingStore(options, (store) => change(store, id));
      await print(`Subscriber ${id} is ${verb}d.`);
    });
  }
}

function oneSubscriber(parent: Command, verb: string, description: string): Command {
  const example = `muster subscribers ${verb} 001010000000001 --db home.db`;
  return dbCommand(parent, verb, description, [example]).argument("<imsi>", "the subscriber", imsi);
}

async function generate({ count, firstImsi, ...options }: GenerateOptions): Promise<void> {
  const imsiAt = (index: number): string => String(Number(firstImsi) + index).padStart(firstImsi.length, "0");
  const last = imsiAt(count - 1);
  if (last.length > firstImsi.length || last.slice(0, 5) !== firstImsi.slice(0, 5)) {
    throw new MusterError("invalid-argument", `${count} IMSIs from ${firstImsi} do not fit in its PLMN`);
  }
  function* made(): Generator<NewSubscriber> {
    for (let index = 0; index < count; index++) {
      const key = { algorithm: "milenage", k: systemEnv.random(16), opc: systemEnv.random(16) } as const;
      yield { imsi: imsiAt(index), key, amf: DEFAULT_AMF, sqn: 0 };
    }
  }
  await usingStore({ ...options, create: true }, async (store) => {
    // Random keys must not replace a real SIM's.
    for await (const { imsi } of store.subscribers({ after: Number(firstImsi) > 0 ? imsiAt(-1) : undefined })) {
      if (imsi > last) break;
      if (imsi.length === last.length) {
        throw new MusterError("conflict", `subscriber ${imsi} already exists; choose another --first-imsi`);
      }
    }
    await store.putSubscribers(counted("Generating subscribers", made(), count));
  });
  await print(`Generated ${plural(count, "subscriber")}, ${firstImsi} to ${last}.`);
}

type Listed = Summary & { servedBy?: Server[] };

function summaryTable(summaries: Listed[]): string {
  const served = summaries.some(({ servedBy }) => servedBy);
  return table(
    ["IMSI", "Status", "Algorithm", "AMF", "SQN", "Group", "Slot", ...(served ? ["Served by"] : [])],
    summaries.map((s) => [
      s.imsi,
      s.enabled ? "enabled" : "disabled",
      s.algorithm,
      s.amf,
      s.sqn,
      s.group ?? "",
      s.slot ?? "",
      ...(served ? [(s.servedBy ?? []).map(({ host }) => host).join(", ")] : []),
    ]),
    ["left", "left", "left", "left", "right", "left", "right"],
  );
}

async function listAll(store: Store, { imsiPrefix, after, json, limit, attached }: ListOptions): Promise<void> {
  const summarise = await summariser(store);
  let last: string | undefined;
  let more = false;
  async function* limited(): AsyncGenerator<Listed> {
    let left = limit ?? (json ? Number.POSITIVE_INFINITY : TABLE_ROWS);
    for await (const subscriber of store[attached ? "attached" : "subscribers"]({ imsiPrefix, after })) {
      more = left-- === 0;
      if (more) return;
      last = subscriber.imsi;
      const summary = summarise(subscriber);
      yield attached ? { ...summary, servedBy: (await store.servers([last])).get(last) ?? [] } : summary;
    }
  }
  if (json) await writeAll(jsonArray(limited(), (each) => each));
  else {
    // Laying out one long table takes quadratic time.
    const page: Listed[] = [];
    for await (const summary of limited()) {
      if (page.length === TABLE_ROWS) await print(summaryTable(page.splice(0)));
      page.push(summary);
    }
    await print(last ? summaryTable(page) : `No subscribers${attached ? " are attached" : ""}.`);
  }
  if (more) process.stderr.write(`There are more: continue with --after ${last}, or raise --limit.\n`);
}

function show(id: string, options: DbOptions & { json?: boolean }): Promise<void> {
  return usingStore(options, async (store) => {
    const subscriber = await store.subscriber(id);
    const where = await whereabouts(store, id, subscriber);
    if (!subscriber) throw notASubscriber(id, where);
    const summary = (await summariser(store))(subscriber);
    if (options.json) return printJson({ ...summary, ...where });
    await print([summaryTable([summary]), ...sentences(where)].join("\n"));
  });
}

function inCore({ amf, sessions = [], subscriptions = [] }: CoreContext): string[] {
  const watchers = new Set(subscriptions.map(({ callback }) => nodeAt(callback)));
  return [
    ...(amf ? [`In 5G on ${amf.ratType}, at AMF ${amf.amfId}.`] : []),
    ...sessions.map(
      ({ pduSessionId, dnn = "no DNN", snssai, instance }) =>
        `Session ${pduSessionId}: ${dnn} in slice ${sliceName(snssai)}, at SMF ${instance}.`,
    ),
    ...(watchers.size > 0 ? [`Changes of its profile go to ${[...watchers].join(", ")}.`] : []),
  ];
}

function sentences({ location, sessions, holders, waiting }: Whereabouts): string[] {
  const time = (ms: number): string => new Date(ms).toISOString();
  const places = (nodes: Whereabouts["holders"]): string =>
    nodes.map(({ host, plmn }) => `${host} in ${plmn}`).join(", ");
  return [
    ...(location && !location.purged ? [`At ${places([location])} since ${time(location.at)}.`] : []),
    ...(location?.core && !location.purged ? inCore(location.core) : []),
    ...(sessions.length > 0 ? [`At ${places(sessions)}, under a group protocol.`] : []),
    ...(holders.length > 0 ? [`Its group's grants are held by ${places(holders)}.`] : []),
    ...waiting.map(
      ({ node, what, since, trouble }) =>
        `Waiting for ${node} since ${time(since)}: ${what}.${trouble ? ` The last try failed: ${trouble}.` : ""}`,
    ),
  ];
}
