import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { lstat, mkdir, rename, rm, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import Table from "cli-table3";
import { MusterError, messageOf } from "../core/errors.ts";

type Text = Iterable<string> | AsyncIterable<string>;
const CHUNK_CHARACTERS = 65_536;

/** Has no newline at its end. An empty `head` gives a table without one. */
export function table(
  head: readonly string[],
  rows: readonly (readonly (string | number)[])[],
  align: readonly ("left" | "right" | "center")[] = [],
): string {
  const drawn = new Table({ head: [...head], colAligns: [...align], style: { head: [], border: [], compact: true } });
  for (const row of rows) drawn.push([...row]);
  return drawn.toString();
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** Writes to standard output, and waits while its reader is behind. */
export async function write(text: string): Promise<void> {
  if (!process.stdout.write(text)) await once(process.stdout, "drain");
}

export function print(line: string): Promise<void> {
  return write(`${line}\n`);
}

export function printJson(value: unknown): Promise<void> {
  return print(JSON.stringify(value, undefined, 2));
}

async function* chunks(pieces: Text): AsyncGenerator<string> {
  let chunk = "";
  for await (const piece of pieces) {
    chunk += piece;
    if (chunk.length < CHUNK_CHARACTERS) continue;
    yield chunk;
    chunk = "";
  }
  if (chunk) yield chunk;
}

export async function writeAll(pieces: Text): Promise<void> {
  for await (const chunk of chunks(pieces)) await write(chunk);
}

/** A JSON array of any length, one item a line. */
export async function* jsonArray<T>(items: AsyncIterable<T>, toJson: (item: T) => unknown): AsyncGenerator<string> {
  let before = "[";
  for await (const item of items) {
    yield `${before}\n  ${JSON.stringify(toJson(item))}`;
    before = ",";
  }
  yield before === "[" ? "[]\n" : "\n]\n";
}

/** Writes a file that only its owner can read. It appears whole or not at all. */
export async function writePrivateFile(path: string, pieces: Text): Promise<void> {
  const existing = await lstat(path).catch((): undefined => undefined);
  if (existing && !existing.isFile()) throw new MusterError("invalid-argument", `${path} is not a regular file`);
  const draft = `${path}.${randomBytes(6).toString("hex")}.tmp`;
  try {
    await writeFile(draft, chunks(pieces), { flag: "wx", mode: 0o600, flush: true });
    await rename(draft, path);
  } catch (error) {
    await rm(draft, { force: true });
    if (error instanceof MusterError) throw error;
    throw new MusterError("store-unavailable", `cannot write ${path}: ${messageOf(error).replace(draft, path)}`);
  }
}

/** Makes the file's folder if need be. */
export async function writeTextFile(path: string, text: string, flag: "w" | "a" = "w"): Promise<void> {
  try {
    await mkdir(dirname(path), { recursive: true });
    await writeFile(path, text, { flag });
  } catch (error) {
    throw new MusterError("invalid-input", `cannot write ${path}: ${messageOf(error)}`);
  }
}
