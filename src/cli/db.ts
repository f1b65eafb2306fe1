import type { Command } from "commander";
import { backUp, rotateMasterKey, transfer } from "../store/maintenance.ts";
import { dbCommand } from "./database.ts";
import { type DbOptions, examples } from "./options.ts";
import { plural, print } from "./output.ts";
import { progress } from "./progress.ts";

function showing<T>(work: (onCopied: (rows: number) => void) => Promise<T>): Promise<T> {
  const shown = progress("Copying subscribers");
  return work(shown.update).finally(shown.stop);
}

const keyNote = (keyFile: string | undefined): string =>
  keyFile ? `Its master key is in ${keyFile}.` : "Its master key is the same.";

export function addDb(program: Command): void {
  const db = examples(
    program.command("db").description("back up, restore or move the database, or rotate its master key"),
    ["muster db backup --db home.db --out backup.db"],
  );
  dbCommand(db, "backup", "write a snapshot to a file, while home runs", [
    "muster db backup --db home.db --out backup.db",
  ])
    .requiredOption("--out <file>", "a new file")
    .action(async ({ db, out }: DbOptions & { out: string }) => {
      const count = await showing((onCopied) => backUp({ from: db, to: out, onCopied }));
      await print(
        `Backed up ${plural(count, "subscriber")} to ${out}. It opens only with the present master key; keep that apart.`,
      );
    });
  dbCommand(db, "restore", "fill a new database from a backup, and move every SQN on", [
    "muster db restore --from backup.db --db home.db --key-file home.db.key",
  ])
    .requiredOption("--from <file>", "the backup")
    .action(async ({ db, from, keyFile: given }: DbOptions & { from: string }) => {
      const { count, keyFile } = await showing((onCopied) =>
        transfer({ from, to: db, keyFile: given, onCopied }, "restore"),
      );
      await print(`Restored ${plural(count, "subscriber")} to the database. ${keyNote(keyFile)}`);
    });
  dbCommand(db, "migrate", "copy everything to a new database of either kind; stop home first", [
    "muster db migrate --db home.db --to postgres://muster@localhost/muster",
  ])
    .requiredOption("--to <db>", "an empty database")
    .action(async ({ db, to, keyFile: given }: DbOptions & { to: string }) => {
      const { count, keyFile } = await showing((onCopied) =>
        transfer({ from: db, to, keyFile: given, onCopied }, "move"),
      );
      await print(`Copied ${plural(count, "subscriber")} to the new database. ${keyNote(keyFile)}`);
    });
  dbCommand(db, "rotate-key", "replace the master key, while home runs", ["muster db rotate-key --db home.db"])
    .option("--new-key-file <file>", "the new key, made if it does not exist (default: replace the present key file)")
    .action(async (options: DbOptions & { newKeyFile?: string }) => {
      const { keyFile, oldKeyFile } = await rotateMasterKey(options);
      await print(
        `The new master key is in ${keyFile}. Earlier backups need the old one${oldKeyFile ? `, now in ${oldKeyFile}` : ""}.`,
      );
    });
}
