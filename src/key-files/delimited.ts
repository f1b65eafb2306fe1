import { pipeline, Readable } from "node:stream";
import { CsvError, parse } from "csv-parse";
import { headerLayout, impliedLayout } from "./columns.ts";
import { type Entry, invalid } from "./fields.ts";
import type { Text } from "./source.ts";
import type { Row, Table } from "./table.ts";

const MAX_LINE = 65_536;
const DELIMITERS = [",", ";", "\t", "|", ":"];
const NEWLINE = /\r\n|\n|\r/;
const VENDOR_HEADER = /^\s*var_?out\s*:/im;

const strayQuote = (line: number): Error => invalid(`line ${line}: a quote is misplaced or never closed`);
const tooLong = (line: number): Error => invalid(`line ${line}: longer than ${MAX_LINE} characters`);

const roughCells = (line: string, delimiter: string): string[] =>
  line.replace(/"[^"]*"/g, (quoted) => quoted.replaceAll(delimiter, " ")).split(delimiter);

/** The delimiter that makes sense of the earliest line. Undefined for columns that are set apart by spaces. */
function delimiterOf(head: string, columns: number | undefined): string | undefined {
  for (const line of head.split(NEWLINE)) {
    // With the columns given, any line of enough words would fit.
    if (columns && !/\d{6}/.test(line.replace(/^\s*#(?!\d).*/, ""))) continue;
    const fits = (cells: string[]): boolean =>
      columns ? cells.length >= columns : !!(headerLayout(cells) ?? impliedLayout(cells));
    const found = DELIMITERS.find((delimiter) => fits(roughCells(line, delimiter)));
    if (found || fits(line.trim().split(/\s+/))) return found;
  }
  return undefined;
}

/** A quote in one of the opening comments starts no field. */
async function* withPlainComments({ head, chunks }: Text): AsyncGenerator<string> {
  for await (const chunk of chunks)
    yield chunk === head ? head.replace(/^#.*/gm, (line) => line.replaceAll('"', "")) : chunk;
}

async function* csvRows(text: Text, delimiter: string): AsyncGenerator<Row> {
  const parser = parse({
    delimiter,
    record_delimiter: ["\r\n", "\n", "\r"],
    relax_column_count: true,
    relax_quotes: true,
    ltrim: delimiter !== "\t",
    max_record_size: MAX_LINE,
  });
  // A read error destroys the parser, and so reaches the loop below.
  pipeline(Readable.from(withPlainComments(text), { objectMode: false }), parser, (): void => {});
  let line = 1;
  try {
    for await (const cells of parser as AsyncIterable<string[]>) {
      // Between two stray quotes, whole rows would pass for one cell.
      if (cells.some((cell) => /[\r\n]/.test(cell) && /[\da-f]{32}/i.test(cell) && /\d{12}/.test(cell)))
        throw strayQuote(line);
      yield { line, cells };
      line++;
      for (const cell of cells) if (cell.includes("\n")) line += cell.split("\n").length - 1;
    }
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    // The parser's own message quotes the field, which may be a key.
    if (error.code === "CSV_MAX_RECORD_SIZE") throw tooLong(Number(error.records) + 1);
    throw strayQuote(Number(error.records) + 1);
  }
}

async function* lines(text: Text): AsyncGenerator<[number, string]> {
  let [count, rest] = [0, ""];
  for await (const chunk of text.chunks) {
    // A last CR waits, since an LF may follow it.
    const parts = (rest + chunk).split(/\r\n|\n|\r(?!$)/);
    rest = parts.pop() as string;
    for (const part of parts) yield [++count, part];
    if (rest.length > MAX_LINE) throw tooLong(count + 1);
  }
  yield [count + 1, rest];
}

/** Wide gaps alone part the cells where names or keys have spaces in them. */
function spacedCells(content: string, { layout }: Table): string[] {
  const cells = content.split(/\s+/);
  if (cells.length === layout?.columns.length) return cells;
  const wide = content.split(/\s{2,}|\t/);
  if (layout) return wide.length === layout.columns.length ? wide : cells;
  return [wide, cells].find((each) => headerLayout(each) ?? impliedLayout(each)) ?? [content];
}

/** Columns set apart by spaces, as in a card vendor's listing or its `.out` file. */
async function* spacedEntries(text: Text, table: Table): AsyncGenerator<Entry> {
  let [promised, found] = [0, 0];
  for await (const [line, whole] of lines(text)) {
    const content = whole.trim();
    if (!table.layout) promised = Number(/^quantity\s*:\s*(\d+)$/i.exec(content)?.[1] ?? promised);
    const names = VENDOR_HEADER.test(content) && content.replace(VENDOR_HEADER, "").split("/");
    const entry = table.read({ line, cells: names || spacedCells(content, table) }, true);
    if (names && table.layout) table.layout.format = "vendor output";
    if (!entry) continue;
    found++;
    yield entry;
  }
  if (found > 0 && found < promised)
    yield { line: 0, fault: `the header promises ${promised} cards, and the file has ${found}` };
}

export async function* delimitedEntries(text: Text, table: Table): AsyncGenerator<Entry> {
  const delimiter = VENDOR_HEADER.test(text.head) ? undefined : delimiterOf(text.head, table.layout?.columns.length);
  if (!delimiter) return yield* spacedEntries(text, table);
  for await (const row of csvRows(text, delimiter)) {
    const entry = table.read(row);
    if (entry) yield entry;
  }
}
