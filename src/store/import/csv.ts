import { createReadStream } from "node:fs";
import { pipeline } from "node:stream";
import { CsvError, type Info, parse } from "csv-parse";
import { MusterError, messageOf } from "../../core/errors.ts";
import type { NewSubscriber } from "../store.ts";
import { type Fields, toNewSubscriber } from "./fields.ts";

const MAX_LINE_BYTES = 65_536;
const REQUIRED = ["imsi", "k", "opc"];
const OPTIONAL = ["amf", "sqn"];

/** Streams a CSV key file whose header names the columns. Errors give the line and never quote it. */
export async function* readCsv(path: string): AsyncGenerator<NewSubscriber> {
  const parser = parse({
    bom: true,
    info: true,
    trim: true,
    skip_empty_lines: true,
    skip_records_with_empty_values: true,
    relax_column_count: true,
    record_delimiter: ["\r\n", "\n", "\r"],
    max_record_size: MAX_LINE_BYTES,
  });
  // A read error destroys the parser, and so reaches the loop below.
  pipeline(createReadStream(path), parser, (): void => {});
  const lineOf = new Map<string, number>();
  let toFields: ((record: string[]) => Fields) | undefined;
  let line = 0;
  try {
    for await (const { record, info } of parser as AsyncIterable<{ record: string[]; info: Info }>) {
      line = info.lines;
      if (!toFields) {
        toFields = readHeader(record);
        continue;
      }
      const subscriber = toNewSubscriber(toFields(record));
      const earlier = lineOf.get(subscriber.imsi);
      if (earlier) throw new MusterError("invalid-input", `IMSI ${subscriber.imsi} is already on line ${earlier}`);
      lineOf.set(subscriber.imsi, line);
      yield subscriber;
    }
  } catch (error) {
    throw explain(error, path, line);
  }
  if (lineOf.size === 0) throw new MusterError("invalid-input", `${path} holds no subscribers`);
}

function readHeader(header: string[]): (record: string[]) => Fields {
  const names = header.map((name) => name.toLowerCase());
  const missing = REQUIRED.filter((name) => !names.includes(name));
  if (missing.length > 0) {
    throw new MusterError("invalid-input", `the header must name the columns imsi,k,opc; it lacks ${missing}`);
  }
  const [imsi, k, opc, amf, sqn] = [...REQUIRED, ...OPTIONAL].map((name) => {
    const column = names.indexOf(name);
    if (column !== names.lastIndexOf(name)) throw new MusterError("invalid-input", `the header names ${name} twice`);
    return column;
  }) as [number, number, number, number, number];
  return (record: string[]): Fields => {
    if (record.length !== names.length) {
      throw new MusterError("invalid-input", `${record.length} fields, where the header has ${names.length}`);
    }
    return { imsi: record[imsi], k: record[k], opc: record[opc], amf: record[amf], sqn: record[sqn] };
  };
}

function explain(error: unknown, path: string, line: number): MusterError {
  if (error instanceof MusterError) return new MusterError(error.code, `${path}, line ${line}: ${error.message}`);
  if (error instanceof CsvError) {
    // The parser's own message quotes the field, which may be a key.
    const cause =
      error.code === "CSV_MAX_RECORD_SIZE"
        ? `longer than ${MAX_LINE_BYTES} bytes`
        : "not valid CSV: a quote is misplaced or never closed";
    return new MusterError("invalid-input", `${path}, line ${error.lines}: ${cause}`);
  }
  if ((error as NodeJS.ErrnoException).code === "ENOENT") return new MusterError("not-found", `${path} does not exist`);
  return new MusterError("invalid-input", `cannot read ${path}: ${messageOf(error)}`, { cause: error });
}
