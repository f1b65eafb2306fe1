import { isUtf8 } from "node:buffer";
import { createReadStream } from "node:fs";
import { setImmediate as nextTurn } from "node:timers/promises";
import iconv from "iconv-lite";
import { invalid } from "./fields.ts";

/** The format is told from this much of a file. */
const HEAD_BYTES = 65_536;
const PIECE_BYTES = 16_384;

export interface Text {
  head: string;
  /** The whole text, the head included. */
  chunks: AsyncIterable<string>;
}

const resave = "save it as CSV or xlsx";
const BINARY_FORMATS: [RegExp, string][] = [
  [/^\xd0\xcf.\xe0/, `an Excel 97 (.xls) or password-protected workbook; ${resave}`],
  [/^PK.{28}mimetypeapplication\/vnd\.oasis/s, `an OpenDocument (.ods) file; ${resave}`],
  [
    /^(.\x8b|BZh|\xfd7zXZ|7z\xbc\xaf|Rar!|\(\xb5\/\xfd)/,
    "a compressed file (gzip, bzip2, xz, 7z, rar or zstd); unpack it first",
  ],
  [/^%PDF-/, "a PDF document; ask for the keys as CSV"],
  [/^(-----BEGIN PGP|\x85|Salted__|age-encryption)/, "an encrypted file (PGP, OpenSSL or age); decrypt it first"],
  [/^.{5}_id\0/s, "a MongoDB BSON dump; use mongoexport"],
];

const asCsv = "export the IMSI, K and OPc or OP columns as CSV with a header";
const TEXT_FORMATS: [RegExp, string][] = [
  [/^\s*INSERT INTO\W+auc_3g/im, `an SQL dump of osmo-hlr; import hlr.db itself`],
  [
    /^\s*(INSERT INTO|CREATE TABLE)\W+(users|AuthenticationSubscription)\b/im,
    `an SQL dump of OpenAirInterface; ${asCsv}`,
  ],
  [/^\s*(INSERT INTO|CREATE TABLE|-- \w+ (database )?dump)\s/im, `an SQL dump; ${asCsv}`],
  [/^\s*subscriber imsi \d+ (create|update)/m, `an osmo-hlr VTY script; ${asCsv}`],
  [
    /\b(ObjectId|NumberLong|Long)\(\s*['"\d]/,
    "output of the Mongo shell (mongosh), which is not JSON; use mongoexport",
  ],
  [/^\s*<[?!a-z]/i, `XML or HTML; ${resave}`],
];

function refuseKnown(formats: [RegExp, string][], head: string): void {
  const [, what] = formats.find(([mark]) => mark.test(head)) ?? [];
  if (what) throw invalid(`this is not a format that Muster imports: it is ${what}`);
}

/** Keys and IMSIs are ASCII, so a wrong guess among the 8-bit code pages changes nothing that is stored. */
function encodingOf(head: Buffer): string {
  const start = head.toString("hex", 0, 4);
  if (start === "fffe0000" || start === "0000feff") return "utf-32";
  if (start.startsWith("fffe") || start.startsWith("feff")) return "utf-16";
  const zeros = head.subarray(0, 256).filter((byte) => byte === 0).length / Math.min(head.length, 256);
  if (zeros > 0.25) return zeros > 0.6 ? "utf-32" : "utf-16";
  return [0, 1, 2, 3].some((cut) => isUtf8(head.subarray(0, head.length - cut))) ? "utf-8" : "windows-1252";
}

/** Between pieces, a server gets on with its other work. */
async function* piecesOf(content: Buffer): AsyncGenerator<Buffer> {
  for (let at = 0; at < content.length; at += PIECE_BYTES) yield await nextTurn(content.subarray(at, at + PIECE_BYTES));
}

function bytesOf(source: string | Buffer): AsyncIterableIterator<Buffer> {
  if (typeof source !== "string") return piecesOf(source);
  return (source === "-" ? process.stdin : createReadStream(source))[Symbol.asyncIterator]();
}

/** Opens a file, a pipe or a file's content as text, in whatever encoding it has. */
export async function openText(source: string | Buffer): Promise<Text | "zip" | "sqlite"> {
  const stream = bytesOf(source);
  let bytes: Buffer = Buffer.alloc(0);
  while (bytes.length < HEAD_BYTES) {
    const { done, value } = await stream.next();
    if (done) break;
    bytes = Buffer.concat([bytes, value]);
  }
  const decoder = iconv.getDecoder(encodingOf(bytes));
  const head = decoder.write(bytes);
  async function* chunks(): AsyncGenerator<string> {
    try {
      yield head;
      for await (const chunk of stream) yield decoder.write(chunk);
      yield decoder.end() ?? "";
    } finally {
      await stream.return?.();
    }
  }
  let text: Text | undefined;
  try {
    refuseKnown(BINARY_FORMATS, bytes.toString("latin1", 0, 128));
    if (bytes.toString("hex", 0, 4) === "504b0304") return "zip";
    if (bytes.toString("latin1", 0, 15) === "SQLite format 3") return "sqlite";
    refuseKnown(TEXT_FORMATS, head.slice(0, 16_384).replace(/\s{64,}/g, "\n"));
    if (head.replace(/\0+$/, "").includes("\0"))
      throw invalid("this is a binary file, of no format that Muster imports");
    text = { head, chunks: chunks() };
    return text;
  } finally {
    if (!text) await stream.return?.();
  }
}
