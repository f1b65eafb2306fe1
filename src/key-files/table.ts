import { fieldsIn, headerLayout, ignoring, impliedLayout, type Layout, unreadIn } from "./columns.ts";
import { bare, ENCRYPTED, type Entry, invalid } from "./fields.ts";

export interface Row {
  line: number;
  cells: string[];
}

export interface TableOptions {
  /** Names the columns of a file that has no header. */
  columns?: string[] | undefined;
  /** The keys are in clear, although the file mentions a transport key. */
  clearKeys?: boolean | undefined;
  ignore?: string[] | undefined;
}

const TRANSPORT_KEY =
  /(transport|k4)[\s_-]*key[^:=,;\t]*[:=,;\t][\s,;"]*(?!(0+|no|none|n\/?a|null|clear|plain)\b)\w|\bencrypt(ed|ion)\b[^:=]*[:=]\s*(yes|true|aes|3?des)/i;
/** A spreadsheet's error values start so too. */
const COMMENT = /^\s*#(?!N\/A|[A-Z/0]+[!?]|#{3,}$)/;
const KEY = /[\da-f]{24}/i;
const IMSI = /(?<![\da-f])\d{12,15}(?![\da-f])/i;

const holdsKey = (cells: readonly string[]): boolean =>
  cells.some((cell) => cell && KEY.test(cell.replace(/[\s:]|0x/g, "")));

/** Turns rows into entries: finds the header, and passes over titles, comments, totals and empty rows. */
export class Table {
  layout: Layout | undefined;
  /** A row with subscriber data that came before any header. */
  #stray: number | undefined;
  #transportKey: number | undefined;
  readonly #options: TableOptions;

  constructor(options: TableOptions) {
    this.#options = options;
    this.layout = options.columns && headerLayout(options.columns, options.ignore);
    if (options.columns && !this.layout) throw invalid("--columns must name imsi and k");
  }

  /** `exact` is for rows split at spaces, where an empty cell would shift the rest. */
  read({ line, cells }: Row, exact = false): Entry | undefined {
    let { layout } = this;
    const imsi = layout && cells[layout.columns.indexOf("imsi")];
    const commented = COMMENT.test(cells[0] ?? "");
    if (!layout || !/^\d{6}/.test(imsi ?? "") || commented) {
      const { columns, ignore } = this.#options;
      const header = columns || holdsKey(cells) ? undefined : headerLayout(cells, ignore);
      layout = header ?? layout ?? (commented ? undefined : ignoring(impliedLayout(cells), ignore));
      this.layout = layout;
      if (layout && this.#stray)
        throw invalid(`line ${this.#stray}: a subscriber comes before the header, or its row is damaged`);
      if (header) return undefined;
      if (!layout) return this.#readTitle(line, cells);
      // In other tables a first column may well number the cards #1, #2.
      if (commented && (layout.format === "srsRAN" || !/^#\d+$/.test(bare(cells[0])) || layout.columns[0]))
        return undefined;
      if (!holdsKey(cells) && !cells.some((cell) => IMSI.test(cell))) return undefined;
    }
    if (this.#transportKey && !this.#options.clearKeys) {
      throw invalid(`line ${this.#transportKey}: ${ENCRYPTED} (if they are in clear after all, give --clear-keys)`);
    }
    const { length } = layout.columns;
    if (exact ? cells.length !== length : cells.slice(length).some(bare)) {
      return { line, fault: `the row has ${cells.length} fields, where ${length} are expected` };
    }
    return { line, fields: fieldsIn(layout, cells), unread: unreadIn(layout, cells) };
  }

  get hasStrays(): boolean {
    return this.#stray !== undefined;
  }

  /** Why nothing could be read. */
  noHeader(): string {
    const ask = "name them in a first row or with --columns, such as imsi,k,opc";
    return this.#stray
      ? `line ${this.#stray}: no header says which column is which, or whether a key is OP or OPc; ${ask}`
      : `this is not a key file that Muster knows: no row names an IMSI column and a K or Ki column; ${ask}`;
  }

  #readTitle(line: number, cells: string[]): undefined {
    const text = cells.join("\t");
    if (TRANSPORT_KEY.test(text)) this.#transportKey ??= line;
    if (!COMMENT.test(text) && holdsKey(cells) && IMSI.test(text)) this.#stray ??= line;
    return undefined;
  }
}
