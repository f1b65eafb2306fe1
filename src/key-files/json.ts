import { fieldNamed } from "./columns.ts";
import { entryOf } from "./document.ts";
import { type Entry, invalid, type Json } from "./fields.ts";
import { shapeOf } from "./shapes.ts";
import type { Text } from "./source.ts";

/** An array, or one document a line, streams at any size. */
const MAX_DOCUMENT = 16 << 20;

const OPENING_COMMENTS = /^(?:\s*(?:(?:\/\/|#)[^\r\n]*|\/\*[\s\S]*?\*\/))*/;

const uncommented = (head: string): string => head.replace(OPENING_COMMENTS, (all) => all.replace(/[^\n]/g, ""));

export const isJson = (head: string): boolean => /^\s*(\{|\[\s*[{\]])/.test(uncommented(head));

/** Cuts the objects out of an array or a file of lines, without parsing the whole. */
export async function* documents(
  chunks: AsyncIterable<string> | string[],
): AsyncGenerator<[line: number, source: string]> {
  let [line, startLine, depth, arrays, inString, escaped, held] = [1, 1, 0, 0, false, false, ""];
  for await (const chunk of chunks) {
    let start = 0;
    for (let at = 0; at < chunk.length; at++) {
      const char = chunk[at] as string;
      if (char === "\n") line++;
      if (inString) [inString, escaped] = [escaped || char !== '"', !escaped && char === "\\"];
      else if (char === "{") {
        if (depth++ === 0) [start, startLine] = [at, line];
      } else if (depth > 0) {
        inString = char === '"';
        if (char !== "}" || --depth > 0) continue;
        yield [startLine, held + chunk.slice(start, at + 1)];
        held = "";
      } else if (char === "[" || char === "]") arrays += char === "[" ? 1 : -1;
      else if (char > " " && char !== ",")
        throw invalid(`line ${line}: not valid JSON: a subscriber's object was expected`);
    }
    if (depth > 0) held += chunk.slice(start);
    if (held.length > MAX_DOCUMENT)
      throw invalid(`line ${startLine}: one JSON object is over ${MAX_DOCUMENT} characters`);
  }
  if (depth > 0 || arrays !== 0) throw invalid(`line ${line}: the JSON is cut short`);
}

/** The parser's own message quotes the text, which holds keys. */
export function parsed(source: string): Json {
  try {
    return JSON.parse(source);
  } catch {
    return undefined;
  }
}

/** An object that is no subscriber may hold a list of them, or, as Magma's does, a map by IMSI. */
function unwrap(document: Json): Json[] {
  if (document.imsi || document.lte || Object.keys(document).some((name) => fieldNamed(name) === "imsi"))
    return [document];
  const byImsi = Object.entries<Json>(document.subscribers ?? document);
  if (byImsi.length > 0 && byImsi.every(([name]) => /^IMSI\d+$/.test(name)))
    return byImsi.map(([id, subscriber]) => ({ id, ...subscriber }));
  const lists = Object.values(document).filter((value: Json) => Array.isArray(value) && typeof value[0] === "object");
  return lists.length === 1 ? (lists[0] as Json[]) : [document];
}

export async function* jsonEntries(
  text: Text,
  found: (format: string) => void,
  ignore?: string[],
): AsyncGenerator<Entry> {
  async function* chunks(): AsyncGenerator<string> {
    for await (const chunk of text.chunks) yield chunk === text.head ? uncommented(chunk) : chunk;
  }
  for await (const [line, source] of documents(chunks())) {
    const outer = parsed(source);
    if (!outer) yield { line, fault: "the object that starts here is not valid JSON" };
    for (const document of outer ? unwrap(outer) : []) {
      const [format, read] = shapeOf(document ?? {});
      found(format);
      yield entryOf(line, document ?? {}, read, ignore);
    }
  }
}
