import { fieldNamed } from "./columns.ts";
import { ENCRYPTED, type Entry, type Fields, invalid } from "./fields.ts";
import type { Text } from "./source.ts";

/** An array, or one document a line, streams at any size. */
const MAX_DOCUMENT = 16 << 20;

// biome-ignore lint/suspicious/noExplicitAny: the shapes are other programs', and every value is checked as text
type Json = any;

/** Cuts the objects out of an array or a file of lines, without parsing the whole. */
async function* documents(text: Text): AsyncGenerator<[line: number, source: string]> {
  let [line, startLine, depth, arrays, inString, escaped, held] = [1, 1, 0, 0, false, false, ""];
  for await (const chunk of text.chunks) {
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

/** MongoDB's extended JSON wraps numbers. */
function scalar(value: Json): string | undefined {
  const inner = value?.$numberLong ?? value?.$numberInt ?? value?.$numberDouble ?? value;
  if (inner === null || inner === undefined) return undefined;
  return typeof inner === "object" ? "?" : String(inner);
}

/** Where both are set, Open5GS and free5GC use OPc. */
const opOrOpc = (op: Json, opc: Json): Fields => (scalar(opc)?.trim() ? { opc: scalar(opc) } : { op: scalar(op) });

function open5gs({ imsi, security }: Json): Fields {
  const { k, op, opc, amf, sqn, op_type: type, op_value: value } = security;
  const fromForm = value !== undefined && !op && !opc && { opValue: scalar(value), opType: ["opc", "op"][type] };
  return { imsi: scalar(imsi), k: scalar(k), ...opOrOpc(op, opc), ...fromForm, amf: scalar(amf), sqn: scalar(sqn) };
}

function free5gc(document: Json): Fields {
  const auth = document.AuthenticationSubscription ?? document;
  const { permanentKey, opc, milenage, sequenceNumber } = auth;
  if ([permanentKey, opc, milenage?.op].some((part) => Number(part?.encryptionAlgorithm ?? 0) !== 0))
    throw invalid(ENCRYPTED);
  return {
    imsi: scalar(document.ueId ?? document.ueid),
    k: scalar(permanentKey?.permanentKeyValue ?? auth.encPermanentKey),
    ...opOrOpc(milenage?.op?.opValue, opc?.opcValue ?? auth.encOpcKey),
    amf: scalar(auth.authenticationManagementField),
    sqnHex: scalar(sequenceNumber?.sqn ?? sequenceNumber),
  };
}

function flat(document: Json): Fields {
  const fields: Fields = {};
  for (const name in document) {
    // PyHSS's algo is for GSM.
    const field = name === "algo" ? undefined : fieldNamed(name);
    if (field) fields[field] ??= scalar(document[name]);
  }
  if (document.auc_id === undefined) return fields;
  if (!fields.k) throw invalid("this PyHSS export has no keys; its API gives them only with enable_insecure_auc");
  if (!fields.imsi) throw invalid("this PyHSS auc entry has no IMSI; copy it from the subscriber table");
  return fields;
}

function formatOf(document: Json): [string, (document: Json) => Fields] {
  if (document?.security) return ["Open5GS", open5gs];
  if (document?.AuthenticationSubscription ?? document?.permanentKey ?? document?.encPermanentKey)
    return ["free5GC", free5gc];
  return [document?.auc_id === undefined ? "JSON" : "PyHSS", flat];
}

/** An object that is no subscriber may hold the list of them. */
function unwrap(document: Json): Json[] {
  if (Object.keys(document).some((name) => fieldNamed(name) === "imsi")) return [document];
  const lists = Object.values(document).filter((value: Json) => Array.isArray(value) && typeof value[0] === "object");
  return lists.length === 1 ? (lists[0] as Json[]) : [document];
}

export async function* jsonEntries(text: Text, found: (format: string) => void): AsyncGenerator<Entry> {
  for await (const [line, source] of documents(text)) {
    let parsed: Json;
    try {
      parsed = JSON.parse(source);
    } catch {
      // The parser's own message quotes the text, which holds keys.
      yield { line, fault: "the object that starts here is not valid JSON" };
      continue;
    }
    for (const document of unwrap(parsed)) {
      const [format, read] = formatOf(document);
      found(format);
      let entry: Entry;
      try {
        entry = { line, fields: read(document ?? {}) };
      } catch (error) {
        entry = { line, fault: (error as Error).message };
      }
      yield entry;
    }
  }
}
