import { type Command, InvalidArgumentError, Option } from "commander";
import { type Address, parseAddress } from "../core/address.ts";
import { isImsi } from "../wire/identity.ts";

function bounded(noun: string, form: RegExp, min: number, max: number): (text: string) => number {
  return (text: string): number => {
    const value = form.test(text) ? Number(text) : Number.NaN;
    if (value >= min && value <= max) return value;
    const range = max >= Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`;
    throw new InvalidArgumentError(`Give a ${noun} ${range}.`);
  };
}

export function integer(min: number, max: number = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return bounded("whole number", /^-?\d+$/, min, max);
}

export function decimal(min: number, max: number = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return bounded("number", /^-?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i, min, max);
}

/** Names with commas between them; a repeated one counts once. */
export function list(text: string): string[] {
  const items = text.split(",").map((item) => item.trim());
  if (items.includes("")) throw new InvalidArgumentError("Give one or more names with commas between them.");
  return [...new Set(items)];
}

export function address(text: string): Address {
  try {
    return parseAddress(text);
  } catch {
    throw new InvalidArgumentError("Write HOST:PORT, such as 127.0.0.1:3868.");
  }
}

export function plmn(text: string): string {
  if (!/^\d{5,6}$/.test(text)) throw new InvalidArgumentError("A PLMN is MCC and MNC, 5 or 6 digits, such as 00101.");
  return text;
}

export function imsi(text: string): string {
  if (!isImsi(text)) throw new InvalidArgumentError("An IMSI is 6 to 15 digits.");
  return text;
}

export function imsiPrefix(text: string): string {
  if (!/^\d{1,15}$/.test(text)) throw new InvalidArgumentError("An IMSI prefix is 1 to 15 digits.");
  return text;
}

export interface DbOptions {
  db: string;
  keyFile?: string;
}

export function withDb(command: Command, mandatory = true): Command {
  return command
    .addOption(
      new Option("--db <db>", "an SQLite file, or a postgres:// URL").env("MUSTER_DB").makeOptionMandatory(mandatory),
    )
    .option("--key-file <file>", "the master key (default: MUSTER_MASTER_KEY, then MUSTER_KEY_FILE, then <db>.key)");
}

export function examples(command: Command, lines: readonly string[]): Command {
  return command.addHelpText("after", `\nExamples:\n${lines.map((line) => `  ${line}`).join("\n")}`);
}
