import { LineCounter, parseAllDocuments } from "yaml";
import { entryOf } from "./document.ts";
import { type Entry, invalid } from "./fields.ts";
import { documents, parsed } from "./json.ts";
import { amarisoft, ueransim } from "./shapes.ts";
import type { Text } from "./source.ts";

// Configuration files, which are read whole.

const MAX_AMARISOFT = 16 << 20;
const MAX_YAML = 1 << 20;
const TOKEN = /"(?:[^"\\\n]|\\.)*"|\/\*[\s\S]*?(?:\*\/|$)|\/\/.*|[\w.+-]+|\s+|./g;

async function whole({ chunks }: Text, limit: number): Promise<string> {
  let all = "";
  for await (const chunk of chunks) {
    all += chunk;
    if (all.length > limit) throw invalid(`a file of this format may have ${limit} characters; split it`);
  }
  return all;
}

/** Amarisoft's JSON has comments, bare names, hex numbers and trailing commas. Every line keeps its number. */
function ueDbAsJson(source: string): string {
  const out: string[] = [];
  let [depth, found, comma] = [0, false, -1];
  for (const [token] of source.matchAll(TOKEN)) {
    if (/^(\s|\/[*/])/.test(token)) out.push(token.replace(/[^\n]/g, ""));
    else if (depth === 0 && token !== "[") found = /^"?ue_db"?$/.test(token) || (found && token === ":");
    else if (found) {
      if (comma >= 0 && (token === "]" || token === "}")) out[comma] = "";
      comma = token === "," ? out.length : -1;
      if (/^0x[\da-f]+$/i.test(token)) out.push(String(Number(token)));
      else out.push(/^(?!(true|false|null)$)[a-z_]/i.test(token) ? `"${token}"` : token);
      depth += token === "[" ? 1 : token === "]" ? -1 : 0;
      found = depth > 0;
    }
  }
  return out.join("");
}

export async function* amarisoftEntries(text: Text, ignore?: string[]): AsyncGenerator<Entry> {
  for await (const [line, source] of documents([ueDbAsJson(await whole(text, MAX_AMARISOFT))])) {
    const ue = parsed(source);
    yield ue ? entryOf(line, ue, amarisoft, ignore) : { line, fault: "the entry that starts here cannot be parsed" };
  }
}

export async function* yamlEntries(text: Text, ignore?: string[]): AsyncGenerator<Entry> {
  const lineCounter = new LineCounter();
  const source = (await whole(text, MAX_YAML)).replace(/\r\n?/g, "\n");
  // Every value stays text, so that an IMSI keeps its zeros.
  for (const document of parseAllDocuments(source, { schema: "failsafe", lineCounter })) {
    const [error] = document.errors;
    const { line } = lineCounter.linePos(error?.pos[0] ?? document.contents?.range[0] ?? 0);
    // The parser's own message quotes the text, which holds keys.
    if (error) yield { line, fault: "not valid YAML" };
    else for (const ue of [document.toJS() || []].flat()) yield entryOf(line, ue, ueransim, ignore);
  }
}
