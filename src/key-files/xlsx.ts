import type { Readable } from "node:stream";
import { promisify } from "node:util";
import { SaxesParser } from "saxes";
import yauzl from "yauzl";
import { MusterError } from "../core/errors.ts";
import { invalid } from "./fields.ts";
import type { Row } from "./table.ts";

/** Unpacked. A full sheet of keys is well below these. */
const MAX_PART_BYTES = 2 ** 31;
const MAX_STRINGS_BYTES = 2 ** 29;
const MAX_CELL = 65_536;
const MAX_COLUMNS = 256;
const MAX_ROWS = 1_048_576;
const MAX_DEPTH = 32;
const MAX_SHEETS = 256;
/** Real workbooks shrink about tenfold. One that shrinks far more is mostly filler, and slow to read for its size. */
const MAX_RATIO = 100;
const SMALL_BYTES = 2 ** 22;
/** The gaps before a row's last cell count too: they take no room in the file, but take time. */
const CELLS_PER_BYTE = 10;
const FEW_CELLS = 500_000;

/** A workbook's shared strings, packed: as JavaScript strings, a million rows of them would take four times the room. */
class Strings {
  readonly #blocks: Buffer[] = [];
  #pending: string[] = [];
  readonly #opened = new Map<number, string[]>();
  static readonly #BLOCK = 256;

  add(text: string): void {
    if (this.#pending.push(text) < Strings.#BLOCK) return;
    this.#blocks.push(Buffer.from(this.#pending.join("\0")));
    this.#pending = [];
  }

  at(index: number): string {
    const block = Math.floor(index / Strings.#BLOCK);
    if (this.#opened.size > 64) this.#opened.clear();
    const texts = this.#opened.get(block) ?? this.#blocks[block]?.toString().split("\0") ?? this.#pending;
    this.#opened.set(block, texts);
    return texts[index % Strings.#BLOCK] ?? "";
  }
}

interface Listener {
  open?(name: string, attributes: Record<string, string>): void;
  /** `text` is what the `t` and `v` elements inside it hold. */
  close(name: string, text: string): void;
}

/** Yields after each piece of the XML, so that the caller can pass on what it has gathered. */
async function* scan(stream: Readable, listener: Listener): AsyncGenerator<void> {
  const parser = new SaxesParser();
  const local = (name: string): string => name.slice(name.indexOf(":") + 1);
  let [text, wanted, phonetic, lastTag] = ["", false, false, 0];
  let depth = 0;
  parser.on("opentag", ({ name, attributes }): void => {
    if (++depth > MAX_DEPTH) throw invalid(`the workbook's XML is nested over ${MAX_DEPTH} deep`);
    const tag = local(name);
    if (tag === "si" || tag === "c") text = "";
    phonetic ||= tag === "rPh";
    wanted = !phonetic && (tag === "t" || tag === "v");
    lastTag = parser.position;
    listener.open?.(tag, attributes);
  });
  parser.on("text", (more): void => {
    if (wanted && text.length < MAX_CELL) text += more;
  });
  parser.on("closetag", ({ name }): void => {
    depth--;
    wanted = false;
    phonetic &&= local(name) !== "rPh";
    listener.close(local(name), text);
  });
  for await (const chunk of stream.setEncoding("utf8")) {
    parser.write(chunk);
    if (parser.position - lastTag > 16 * MAX_CELL) throw invalid(`a cell is longer than ${MAX_CELL} characters`);
    yield;
  }
  parser.close();
}

function columnOf(reference: string): number {
  let column = 0;
  for (let at = 0; reference.charCodeAt(at) >= 65; at++) column = column * 26 + reference.charCodeAt(at) - 64;
  return column - 1;
}

async function* rowsOf(stream: Readable, strings: Strings): AsyncGenerator<Row> {
  const rows: Row[] = [];
  let row: Row = { line: 0, cells: [] };
  let count = 0;
  let cell: Record<string, string> = {};
  const listener: Listener = {
    open(name, attributes): void {
      if (name === "row") row = { line: Number(attributes.r ?? row.line + 1), cells: [] };
      else if (name === "c") cell = attributes;
    },
    close(name, text): void {
      if (name === "row" && Math.max(++count, row.line) > MAX_ROWS) throw invalid(`a sheet has over ${MAX_ROWS} rows`);
      if (name === "row" && row.cells.length > 0) rows.push(row);
      if (name !== "c" || (!text && (cell.r || row.cells.length >= MAX_COLUMNS))) return;
      if (Math.max(row.cells.length, columnOf(cell.r ?? "")) >= MAX_COLUMNS)
        throw invalid(`line ${row.line}: a cell lies beyond column ${MAX_COLUMNS}`);
      while (cell.r && row.cells.length < columnOf(cell.r)) row.cells.push("");
      // A number is stored as a double, perhaps with an exponent, and every IMSI fits in one.
      const isNumber = (cell.t ?? "n") === "n" && /e/i.test(text) && Number.isSafeInteger(Number(text));
      row.cells.push(cell.t === "s" ? strings.at(Number(text)) : isNumber ? String(Number(text)) : text);
    },
  };
  for await (const _ of scan(stream, listener)) yield* rows.splice(0);
}

/** The rows of each sheet in turn. */
export async function* sheetsOf(source: string | Buffer): AsyncGenerator<AsyncIterable<Row>> {
  const damaged = (error: unknown): Error =>
    error instanceof MusterError ? error : invalid("the workbook is damaged, or is a pipe and not a file");
  const fail = (error: unknown): never => {
    throw damaged(error);
  };
  const zip = await (typeof source === "string"
    ? promisify<string, yauzl.Options, yauzl.ZipFile>(yauzl.open)(source, { autoClose: false })
    : promisify<Buffer, yauzl.ZipFile>(yauzl.fromBuffer)(source)
  ).catch(fail);
  try {
    const parts: yauzl.Entry[] = [];
    await new Promise((resolve, reject) =>
      zip
        .on("entry", (entry) => parts.push(entry))
        .on("end", resolve)
        .on("error", reject),
    ).catch(fail);
    const open = (part: yauzl.Entry, limit: number): Promise<Readable> => {
      if (part.uncompressedSize > limit) throw invalid(`a part of the workbook unpacks to over ${limit} bytes`);
      return promisify<yauzl.Entry, Readable>(zip.openReadStream.bind(zip))(part);
    };
    const sheets = parts.filter(({ fileName }) => /^xl\/worksheets\/[^/]+\.xml$/i.test(fileName));
    if (sheets.length === 0) throw invalid("this is a zip archive, not an xlsx workbook; unpack it first");
    if (sheets.length > MAX_SHEETS) throw invalid(`the workbook has over ${MAX_SHEETS} sheets`);
    const unpacked = parts.reduce((sum, part) => sum + part.uncompressedSize, 0);
    if (unpacked > Math.max(SMALL_BYTES, MAX_RATIO * zip.fileSize))
      throw invalid(`the workbook unpacks to over ${MAX_RATIO} times its size; save its rows as CSV`);
    const maxCells = Math.max(FEW_CELLS, CELLS_PER_BYTE * zip.fileSize);
    let cells = 0;
    const strings = new Strings();
    const listener: Listener = { close: (name, text): void => (name === "si" ? strings.add(text) : undefined) };
    async function* guarded(sheet: yauzl.Entry): AsyncGenerator<Row> {
      try {
        const shared = parts.findIndex(({ fileName }) => /^xl\/sharedStrings\.xml$/i.test(fileName));
        for (const part of shared < 0 ? [] : parts.splice(shared, 1))
          for await (const _ of scan(await open(part, MAX_STRINGS_BYTES), listener));
        for await (const row of rowsOf(await open(sheet, MAX_PART_BYTES), strings)) {
          cells += row.cells.length;
          if (cells > maxCells) throw invalid(`a workbook of this size may span ${maxCells} cells; save it as CSV`);
          yield row;
        }
      } catch (error) {
        fail(error);
      }
    }
    sheets.sort((a, b) => a.fileName.localeCompare(b.fileName, "en", { numeric: true }));
    for (const sheet of sheets) yield guarded(sheet);
  } finally {
    zip.close();
  }
}
