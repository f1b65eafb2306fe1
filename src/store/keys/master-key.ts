import { randomBytes } from "node:crypto";
import {
  closeSync,
  existsSync,
  fsyncSync,
  linkSync,
  mkdirSync,
  openSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { dirname } from "node:path";
import { MusterError, messageOf } from "../../core/errors.ts";

export interface KeyOptions {
  /** 32 bytes. */
  masterKey?: Buffer;
  keyFile?: string;
}

export interface MasterKey {
  key: Buffer;
  /** Where it came from, for messages. */
  source: string;
  file?: string | undefined;
  /** Its file was made just now, and not where the environment sends other databases to look for theirs. */
  made?: boolean;
}

const HEADER = "muster-master-key";
const VERSION = 1;

/**
 * Finds the master key of the file at `path`: in the options, then the environment, then `defaultFile`.
 * A key file is made only while `isNew`, since a new key could not read what is there.
 */
export function findMasterKey(
  path: string,
  { masterKey, keyFile }: KeyOptions,
  isNew: boolean,
  defaultFile: string = `${path}.key`,
): MasterKey {
  if (masterKey) {
    if (masterKey.length !== 32) throw new MusterError("master-key", "the master key must be 32 bytes");
    return { key: masterKey, source: "the masterKey option" };
  }
  const hex = keyFile ? undefined : process.env.MUSTER_MASTER_KEY?.trim();
  if (hex) {
    if (!/^[0-9a-f]{64}$/i.test(hex)) throw new MusterError("master-key", "MUSTER_MASTER_KEY must be 64 hex digits");
    return { key: Buffer.from(hex, "hex"), source: "MUSTER_MASTER_KEY" };
  }
  const file = keyFile || process.env.MUSTER_KEY_FILE || defaultFile;
  const missing = !existsSync(file);
  if (missing) {
    if (!isNew) {
      throw new MusterError(
        "master-key",
        `the master key of ${path} is missing: ${file} does not exist; restore it, or give --key-file or MUSTER_MASTER_KEY`,
      );
    }
    writeKeyFile(file, randomBytes(32));
  }
  return { key: readKeyFile(file), source: file, file, made: missing && file !== process.env.MUSTER_KEY_FILE };
}

/** For a key that turned out to protect nothing. */
export function unmakeKeyFile(master: MasterKey | undefined): void {
  if (master?.made && master.file) rmSync(master.file, { force: true });
}

/** Where a rotation keeps the new key until the database has it. */
export const pendingKeyFile = (file: string): string => `${file}.new`;

export function writeKeyFile(file: string, key: Buffer): void {
  onKeyFile("create", file, () => createKeyFile(file, key));
}

function onKeyFile<T>(verb: string, file: string, action: (file: string) => T): T {
  try {
    return action(file);
  } catch (error) {
    throw new MusterError("master-key", `cannot ${verb} the key file ${file}: ${messageOf(error)}`, { cause: error });
  }
}

function readKeyFile(file: string): Buffer {
  const text = onKeyFile("read", file, () => readFileSync(file, "latin1"));
  const [header, version, hex = "", ...rest] = text.trim().split(/\s+/);
  if (header === HEADER && Number(version) > VERSION) {
    throw new MusterError("unsupported-version", `the key file ${file} is of a newer format; upgrade Muster`);
  }
  if (header !== HEADER || Number(version) !== VERSION || !/^[0-9a-f]{64}$/i.test(hex) || rest.length > 0) {
    throw new MusterError("master-key", `${file} is not a Muster master key file`);
  }
  return Buffer.from(hex, "hex");
}

/** A link appears whole and never replaces a file, so processes that race all end up reading the same key. */
function createKeyFile(file: string, key: Buffer): void {
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  const draft = `${file}.${randomBytes(6).toString("hex")}.tmp`;
  try {
    const text = `${HEADER} ${VERSION}\n${key.toString("hex")}\n`;
    writeFileSync(draft, text, { flag: "wx", mode: 0o600, flush: true });
    linkSync(draft, file);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "EEXIST") throw error;
  } finally {
    rmSync(draft, { force: true });
  }
  syncFolderOf(file);
}

export function syncFolderOf(file: string): void {
  // Windows cannot sync a folder.
  if (process.platform === "win32") return;
  const folder = openSync(dirname(file), "r");
  try {
    fsyncSync(folder);
  } finally {
    closeSync(folder);
  }
}
