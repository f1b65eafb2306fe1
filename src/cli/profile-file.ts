import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { MusterError, messageOf } from "../core/errors.ts";
import { checkProfile, type Profile } from "../subscription/profile.ts";

/** PowerShell's `>` writes UTF-16. JSON starts with an ASCII character, so a zero byte shows the order too. */
function decode(bytes: Buffer): string {
  const little = bytes[0] === 0xff || bytes[1] === 0;
  const big = bytes[0] === 0xfe || bytes[0] === 0;
  return new TextDecoder(big ? "utf-16be" : little ? "utf-16le" : "utf-8").decode(bytes);
}

/** JSON.parse gives a position for only some errors. A YAML parser that takes only JSON's values finds the rest. */
function lineOf(error: SyntaxError, text: string): number {
  const position = /at position (\d+)/.exec(error.message)?.[1];
  // Loaded only now, since it would slow the start of every command.
  const { parseDocument }: typeof import("yaml") = createRequire(import.meta.url)("yaml");
  const found = position ?? parseDocument(text, { schema: "json" }).errors[0]?.pos[0];
  return text.slice(0, Number(found ?? text.trimEnd().length)).split("\n").length;
}

export function readProfile(file: string): Profile {
  let text = "";
  let parsed: unknown;
  try {
    text = decode(readFileSync(file));
    parsed = JSON.parse(text);
  } catch (error) {
    let cause = messageOf(error);
    if (error instanceof SyntaxError)
      cause = text.trim() ? `it is not JSON, at line ${lineOf(error, text)}` : "it is empty";
    throw new MusterError("invalid-input", `cannot read the profile ${file}: ${cause}`);
  }
  return checkProfile(parsed);
}
