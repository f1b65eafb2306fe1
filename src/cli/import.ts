import { type Command, Option } from "commander";
import { MusterError } from "../core/errors.ts";
import type { KeyFileOptions } from "../key-files/key-file.ts";
import type { NewSubscriber } from "../subscription/subscriber.ts";
import { usingStore } from "./database.ts";
import { type DbOptions, examples, withDb } from "./options.ts";
import { plural, print, printJson } from "./output.ts";
import { counted, type Progress, progress } from "./progress.ts";

type ImportOptions = DbOptions & KeyFileOptions & { dryRun?: boolean; json?: boolean };

async function importFile(path: string, options: ImportOptions): Promise<void> {
  if (!options.db && !options.dryRun)
    throw new MusterError("invalid-argument", "required option '--db <db>' not specified");
  const { KeyFile } = await import("../key-files/key-file.ts");
  const file = new KeyFile(path, {
    ...options,
    onSkip: (fault): void => void process.stderr.write(`skipped: ${fault}\n`),
  });
  const rows = counted("Reading subscribers", file.read());
  // A missing file, or one of the wrong kind, fails here and leaves no new database behind.
  const first = await rows.next();
  async function* all(): AsyncGenerator<NewSubscriber> {
    if (!first.done) yield first.value;
    yield* rows;
  }
  let storing: Progress | undefined;
  const onStored = (done: number): void => {
    storing ??= progress("Storing subscribers", file.subscribers + file.repeats);
    storing.update(done);
  };
  let added: number | undefined;
  if (options.dryRun) for await (const _ of rows);
  else {
    ({ added } = await usingStore({ ...options, create: true }, (store) =>
      store.putSubscribers(all(), { except: file.disputed, onStored }),
    ).finally(() => storing?.stop()));
  }

  const { format, subscribers, skipped, repeats, warnings } = file;
  for (const warning of warnings) process.stderr.write(`warning: ${warning}\n`);
  const updated = added === undefined ? undefined : subscribers - added;
  if (options.json) return printJson({ format, subscribers, added, updated, skipped, repeats, warnings });
  const count = plural(subscribers, "subscriber");
  const lines = [
    options.dryRun
      ? `Would import ${count} (format: ${format}). Nothing was changed.`
      : `Imported ${count}: ${added} added, ${updated} updated.`,
    ...(skipped > 0 ? [`Skipped ${plural(skipped, "bad row")}.`] : []),
    ...(repeats > 0 ? [`${plural(repeats, "row")} repeated an earlier one.`] : []),
  ];
  return print(lines.join(" "));
}

export function addImport(subscribers: Command): void {
  const command = withDb(subscribers.command("import").description("load a key file, all of it or none"), false)
    .argument(
      "<file>",
      'a table (CSV or xlsx); a srsRAN, pySim or vendor .out file; JSON of Open5GS, free5GC or PyHSS; or "-"',
    )
    .option("--dry-run", "check the file, and change nothing")
    .option("--skip-bad", "import the good rows, and list the rest")
    .option(
      "--columns <names>",
      "name the columns of a table that has no header, such as iccid,imsi,k,opc",
      (text: string) => text.split(","),
    )
    .addOption(new Option("--op <hex>", "the operator's OP, for rows that have neither OP nor OPc").env("MUSTER_OP"))
    .option("--opc-is-op", "the values that are labelled OPc are OP")
    .addOption(new Option("--sqn-base <base>", "where a table leaves it open").choices(["hex", "decimal"]))
    .option("--short-imsis", "accept IMSIs of under 14 digits")
    .option("--clear-keys", "the keys are in clear, although the file names a transport key")
    .option("--json", "print the result as JSON")
    .action(importFile);
  examples(command, [
    "muster subscribers import keys.csv --db home.db",
    "muster subscribers import batch7.out --dry-run",
    "mongoexport --db open5gs --collection subscribers | muster subscribers import - --db home.db",
  ]);
}
