import { existsSync } from "node:fs";
import { setFlagsFromString } from "node:v8";
import { type Command, Option } from "commander";
import { MusterError } from "../core/errors.ts";
import type { ImportSummary } from "../key-files/import.ts";
import type { KeyFileOptions } from "../key-files/key-file.ts";
import { isPostgres } from "../store/open.ts";
import type { NewSubscriber } from "../subscription/subscriber.ts";
import { usingStore } from "./database.ts";
import { type DbOptions, examples, withDb } from "./options.ts";
import { plural, print, printJson } from "./output.ts";
import { counted, type Progress, progress } from "./progress.ts";

type ImportOptions = DbOptions & KeyFileOptions & { dryRun?: boolean; json?: boolean };

async function importFile(path: string, options: ImportOptions): Promise<void> {
  if (!options.db && !options.dryRun)
    throw new MusterError("invalid-argument", "required option '--db <db>' not specified");
  // Little outlives its page, yet V8 would let the heap grow to four times that before it collects.
  setFlagsFromString("--heap-growing-percent=30");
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
  const { importKeyFile, previewKeyFile } = await import("../key-files/import.ts");
  const steps = { rows: all(), onStored };
  let summary: ImportSummary;
  if (!options.dryRun) {
    summary = await usingStore({ ...options, create: true }, (store) => importKeyFile(file, store, steps)).finally(() =>
      storing?.stop(),
    );
  } else if (options.db && (isPostgres(options.db) || existsSync(options.db))) {
    summary = await usingStore(options, (store) => previewKeyFile(file, store, steps));
  } else summary = await previewKeyFile(file, undefined, steps);

  for (const warning of summary.warnings) process.stderr.write(`warning: ${warning}\n`);
  return options.json ? printJson(summary) : print(describe(summary, options.dryRun));
}

function describe(summary: ImportSummary, dryRun: boolean | undefined): string {
  const { format, subscribers, added, updated, changed, unchanged, disabled, skipped, repeats, unused } = summary;
  const count = plural(subscribers, "subscriber");
  const split = added === undefined ? "" : `: ${added} new, ${changed} changed, ${unchanged} unchanged`;
  const sentences = [
    dryRun
      ? `Would import ${count} (format: ${format})${split}. Nothing was changed.`
      : `Imported ${count}: ${added} added, ${updated} updated.`,
    ...(disabled > 0 ? [`The file disables ${disabled}.`] : []),
    ...(skipped > 0 ? [`Skipped ${plural(skipped, "bad row")}.`] : []),
    ...(repeats > 0 ? [`${plural(repeats, "row")} repeated an earlier one.`] : []),
  ];
  return sentences.join(" ") + (unused.length > 0 ? `\nNot used: ${unused.join(", ")}.` : "");
}

export function addImport(subscribers: Command): void {
  const command = withDb(subscribers.command("import").description("load a key file, all of it or none"), false)
    .argument(
      "<file>",
      'a table (CSV or xlsx); a vendor\'s .out; a file of Open5GS, Magma, srsRAN, Amarisoft, UERANSIM, osmo-hlr, free5GC, PyHSS or pySim; or "-"',
    )
    .option("--dry-run", "check the file, count what it would change, and change nothing")
    .option("--skip-bad", "import the good rows, and list the rest")
    .option(
      "--columns <names>",
      "name the columns of a table that has no header, such as iccid,imsi,k,opc",
      (text: string) => text.split(","),
    )
    .addOption(new Option("--op <hex>", "the operator's OP, for rows that have neither OP nor OPc").env("MUSTER_OP"))
    .option("--ignore <names>", "columns or fields to do without", (text: string, earlier: string[] = []) => [
      ...earlier,
      ...text.split(","),
    ])
    .option("--apn <name>", "the APN of rows that have QoS or an address, and name none")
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
