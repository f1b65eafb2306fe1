import { randomBytes } from "node:crypto";
import { existsSync, linkSync, mkdtempSync, renameSync, rmSync, statSync } from "node:fs";
import { chmod, copyFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { MusterError, messageOf } from "../core/errors.ts";
import {
  findMasterKey,
  type KeyOptions,
  type MasterKey,
  pendingKeyFile,
  syncFolderOf,
  unmakeKeyFile,
  writeKeyFile,
} from "./keys/master-key.ts";
import { rewrap } from "./keys/vault.ts";
import { markRestored } from "./nodes.ts";
import { type Database, defaultKeyFileOf, isPostgres, openDatabase, unlock } from "./open.ts";
import { batches, repeat, type Transaction } from "./sql/driver.ts";
import { TABLES } from "./sql/schema.ts";
import { revokeReservation } from "./sqn/column.ts";
import { markBackedUp, stepSqns } from "./sqn/restore-step.ts";

interface CopyOptions extends KeyOptions {
  from: string;
  to: string;
  onCopied?(rows: number): void;
}

async function using<T>(db: string, create: boolean, work: (database: Database) => Promise<T>): Promise<T> {
  const database = await openDatabase(db, create);
  try {
    return await work(database);
  } catch (error) {
    await database.driver.discard();
    throw error;
  } finally {
    await database.driver.close();
  }
}

/** Opening a file migrates it, and a backup must stay as it is, so this opens a temporary copy under the backup's name. */
async function usingBackup<T>(backup: string, work: (database: Database) => Promise<T>): Promise<T> {
  if (isPostgres(backup) || !existsSync(backup) || !statSync(backup).isFile()) return using(backup, false, work);
  const folder = mkdtempSync(join(tmpdir(), "muster-restore-"));
  const draft = join(folder, "backup");
  try {
    for (const end of ["", "-wal"].filter((end) => existsSync(backup + end))) {
      await copyFile(backup + end, draft + end);
      await chmod(draft + end, 0o600);
    }
    return await using(draft, false, ({ driver }) => work({ driver, name: backup, defaultKeyFile: `${backup}.key` }));
  } catch (error) {
    if (error instanceof MusterError) throw new MusterError(error.code, error.message.replaceAll(draft, backup));
    throw new MusterError("store-unavailable", `cannot restore ${backup} by way of ${tmpdir()}: ${messageOf(error)}`);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/** One snapshot of the source, in one transaction of the target. Resolves to the number of subscribers. */
function copy(
  source: Database,
  target: Database,
  onCopied: CopyOptions["onCopied"],
  finish: (tx: Transaction) => Promise<void>,
): Promise<number> {
  return target.driver.write(async (tx): Promise<number> => {
    if (await tx.get("SELECT 1 FROM data_key"))
      throw new MusterError("conflict", `${target.name} holds Muster data already`);
    let subscribers = 0;
    await source.driver.scan(TABLES, async (table, rows): Promise<void> => {
      for (const batch of batches(rows)) {
        await tx.run(
          `INSERT INTO ${table} VALUES ${repeat(`(${repeat("?", batch[0]?.length ?? 0)})`, batch.length)}`,
          batch.flat(),
        );
      }
      if (table === "subscribers") subscribers += rows.length;
      onCopied?.(subscribers);
    });
    await revokeReservation(tx);
    await finish(tx);
    return subscribers;
  });
}

/** Writes an SQLite file, whichever kind the database is. It needs no key, and holds none in clear. */
export async function backUp({ from, to, onCopied }: CopyOptions): Promise<number> {
  if (isPostgres(to)) throw new MusterError("invalid-argument", "a backup is a file");
  if (existsSync(to)) throw new MusterError("conflict", `${to} exists already`);
  const now = Date.now();
  const draft = `${to}.${randomBytes(6).toString("hex")}.tmp`;
  try {
    const count = await using(from, false, (source) =>
      using(draft, true, (target) => copy(source, target, onCopied, (tx) => markBackedUp(tx, now))),
    );
    linkSync(draft, to);
    syncFolderOf(to);
    return count;
  } finally {
    for (const end of ["", "-wal", "-shm"]) rmSync(draft + end, { force: true });
  }
}

/** Fills a new database from another, under the same master key. From a backup, every SQN moves on. */
export function transfer(
  { from, to, onCopied, ...keys }: CopyOptions,
  kind: "move" | "restore",
): Promise<{ count: number; keyFile?: string }> {
  async function fill(source: Database): Promise<{ count: number; keyFile?: string }> {
    const targetKeyFile = defaultKeyFileOf(to);
    // A backup has no key beside it, but the database that it replaces may have left one.
    const defaultKeyFile =
      existsSync(source.defaultKeyFile) || !existsSync(targetKeyFile) ? source.defaultKeyFile : targetKeyFile;
    const { master } = await unlock({ ...source, defaultKeyFile }, keys);
    let keyFile = master.file;
    async function finish(tx: Transaction): Promise<void> {
      if (kind === "restore") {
        await stepSqns(tx, Date.now());
        await markRestored(tx, Date.now());
      }
      // Before the commit, so that a key file which cannot be written leaves no database.
      if (master.file !== source.defaultKeyFile || existsSync(targetKeyFile)) return;
      writeKeyFile(targetKeyFile, master.key);
      keyFile = targetKeyFile;
    }
    try {
      const count = await using(to, true, (target) => copy(source, target, onCopied, finish));
      return { count, keyFile };
    } catch (error) {
      if (keyFile !== master.file) rmSync(targetKeyFile, { force: true });
      throw error;
    }
  }
  return kind === "restore" ? usingBackup(from, fill) : using(from, false, fill);
}

function nextKey(name: string, current: MasterKey, newKeyFile: string | undefined): MasterKey {
  if (newKeyFile) return findMasterKey(name, { keyFile: newKeyFile }, true);
  if (!current.file)
    throw new MusterError("invalid-argument", `the master key is in ${current.source}; give --new-key-file`);
  const keyFile = pendingKeyFile(current.file);
  return findMasterKey(name, { keyFile }, true);
}

/** Puts the data key under a new master key, in `newKeyFile` or in place. Processes that are running carry on. */
export function rotateMasterKey({
  db,
  newKeyFile,
  ...keys
}: KeyOptions & { db: string; newKeyFile?: string }): Promise<{ keyFile: string; oldKeyFile?: string }> {
  return using(db, false, async (database) => {
    const { master, wrapped } = await unlock(database, keys);
    const next = nextKey(database.name, master, newKeyFile);
    if (newKeyFile && next.key.equals(master.key))
      throw new MusterError("invalid-argument", `${newKeyFile} holds the present key`);
    let mayBeInUse = false;
    const write = database.driver.write(async (tx): Promise<void> => {
      const changed = await tx.get("UPDATE data_key SET wrapped = ? WHERE wrapped = ? RETURNING 1", [
        rewrap(wrapped, master, next),
        wrapped,
      ]);
      if (!changed) throw new MusterError("conflict", "another process rotated the master key meanwhile");
      // A commit that reports an error may still have been made.
      mayBeInUse = true;
    });
    await write.catch((error: unknown): never => {
      // The pending file of a rotation in place may be another's too, and the next one takes it up.
      if (!mayBeInUse && newKeyFile) unmakeKeyFile(next);
      throw error;
    });
    if (newKeyFile) return { keyFile: newKeyFile };
    const keyFile = master.file as string;
    // Earlier backups still need the old key.
    const oldKeyFile = `${keyFile}.${new Date().toISOString().replace(/\D/g, "")}.old`;
    linkSync(keyFile, oldKeyFile);
    renameSync(pendingKeyFile(keyFile), keyFile);
    syncFolderOf(keyFile);
    return { keyFile, oldKeyFile };
  });
}
