import { hasCode, MusterError, messageOf } from "../core/errors.ts";
import type { NewSubscriber } from "../subscription/subscriber.ts";
import { delimitedEntries } from "./delimited.ts";
import { toDetails } from "./details.ts";
import { type Entry, type FieldOptions, invalid, toNewSubscriber } from "./fields.ts";
import { isJson, jsonEntries } from "./json.ts";
import { Seen } from "./seen.ts";
import { openText } from "./source.ts";
import { Table, type TableOptions } from "./table.ts";
import { Unused } from "./unused.ts";

/** Faults that are described; the rest are counted. Without `skipBad`, reading stops there. */
const MAX_FAULTS = 20;

const AMARISOFT = /^[\s{]{0,64}"?ue_db"?\s*:/m;
const YAML = [/^[ -]*(imsi|supi) *: *['"]?(imsi-)?\d+['"]?\s*(#.*)?$/im, /^[ -]*(k|key|ki) *: /im];

export interface KeyFileOptions extends FieldOptions, TableOptions {
  /** The file itself, where it is not on disk. The path then only names it. */
  content?: Buffer | undefined;
  /** Leaves out the rows that are damaged, where otherwise one fails the whole file. */
  skipBad?: boolean | undefined;
  /** Hears of every row that is left out. */
  onSkip?(fault: string): void;
}

/** A file of SIM keys in any format that Muster knows. Its messages give lines and causes, and never quote it. */
export class KeyFile {
  format = "";
  subscribers = 0;
  disabled = 0;
  skipped = 0;
  /** Rows that repeat an earlier one's IMSI and keys. */
  repeats = 0;
  /** IMSIs that turned out to have two keys, after the first was handed on. */
  readonly disputed = new Set<string>();
  readonly warnings: string[] = [];
  readonly #seen = new Seen();
  readonly #unused: Unused;
  readonly #path: string;
  readonly #options: KeyFileOptions;

  constructor(path: string, options: KeyFileOptions = {}) {
    this.#path = path;
    this.#options = options;
    this.#unused = new Unused(options);
  }

  /** The names of the columns and fields that were not read. */
  get unused(): string[] {
    return this.#unused.names;
  }

  has(imsi: string): boolean {
    return this.#seen.has(imsi);
  }

  async *read(): AsyncGenerator<NewSubscriber> {
    const path = this.#path;
    const options = this.#options;
    const faults: string[] = [];
    let previous: NewSubscriber | undefined;
    try {
      for await (const entry of this.#entries()) {
        const subscriber = this.#check(entry);
        if (typeof subscriber === "string") {
          const fault = entry.line ? `line ${entry.line}: ${subscriber}` : subscriber;
          this.skipped++;
          if (faults.length < MAX_FAULTS) faults.push(fault);
          if (options.skipBad) options.onSkip?.(fault);
          else if (faults.length === MAX_FAULTS) break;
          continue;
        }
        if (previous) this.#compare(previous, subscriber, entry.line);
        previous = subscriber;
        if (options.skipBad || faults.length === 0) yield subscriber;
      }
      if (faults.length > 0 && !(options.skipBad && previous)) throw invalid(summarise(faults));
      if (!previous) throw invalid("it holds no subscribers");
    } catch (error) {
      if (error instanceof MusterError)
        throw new MusterError(error.code, `${path}${/^line /.test(error.message) ? "," : ":"} ${error.message}`);
      if ((error as NodeJS.ErrnoException).code === "ENOENT")
        throw new MusterError("not-found", `${path} does not exist`);
      throw new MusterError("invalid-input", `cannot read ${path}: ${messageOf(error)}`, { cause: error });
    }
  }

  /** The subscriber, or what is wrong with it. */
  #check(entry: Entry): NewSubscriber | string {
    if ("fault" in entry) return entry.fault;
    if (entry.unread) this.#unused.note(entry.line, entry.unread, entry.fields);
    let subscriber: NewSubscriber;
    try {
      subscriber = toNewSubscriber(entry.fields, this.#options);
      const details = toDetails(entry.fields, entry.profile, this.#options);
      if (details) subscriber.details = details;
    } catch (error) {
      if (!hasCode(error, "invalid-input")) throw error;
      return error.message;
    }
    const earlier = this.#seen.add(subscriber, entry.line);
    if (!earlier && subscriber.details?.disabled) this.disabled++;
    if (!earlier) this.subscribers++;
    else if (earlier.sameKeys) this.repeats++;
    else {
      if (!this.disputed.has(subscriber.imsi)) this.subscribers--;
      this.disputed.add(subscriber.imsi);
      return `IMSI ${subscriber.imsi} is also on line ${earlier.line}, with a different key`;
    }
    return subscriber;
  }

  /** OPc depends on K, so cards with different Ks cannot share one. */
  #compare({ key: before }: NewSubscriber, { key }: NewSubscriber, line: number): void {
    if (this.warnings.length > 0 || !key.opc.equals(before.opc) || key.k.equals(before.k)) return;
    this.warnings.push(
      `line ${line} has the OPc of the row before, but another K, so that column may hold OP; if so, import again with --opc-is-op`,
    );
  }

  async *#entries(): AsyncGenerator<Entry> {
    const { ignore, content } = this.#options;
    const opened = await openText(content ?? this.#path);
    if (opened === "sqlite") {
      if (content) throw invalid("an SQLite database cannot be uploaded; use muster subscribers import");
      this.format = "osmo-hlr";
      return yield* (await import("./osmo-hlr.ts")).osmoHlrEntries(this.#path, ignore);
    }
    const text = opened === "zip" ? undefined : opened;
    if (text && AMARISOFT.test(text.head)) {
      this.format = "Amarisoft";
      return yield* (await import("./configs.ts")).amarisoftEntries(text, ignore);
    }
    if (text && isJson(text.head)) {
      const found = (format: string): void => {
        this.format ||= format;
      };
      return yield* jsonEntries(text, found, ignore);
    }
    if (text && YAML.every((mark) => mark.test(text.head)) && !/^\s*var_?out/im.test(text.head)) {
      this.format = "UERANSIM";
      return yield* (await import("./configs.ts")).yamlEntries(text, ignore);
    }
    if (text && !/\S/.test(text.head)) return;
    let table = new Table(this.#options);
    if (text) yield* delimitedEntries(text, table);
    else {
      for await (const rows of (await import("./xlsx.ts")).sheetsOf(content ?? this.#path)) {
        const sheet = new Table(this.#options);
        for await (const row of rows) yield* [sheet.read(row) ?? []].flat();
        if (!sheet.layout && sheet.hasStrays) yield { line: 0, fault: sheet.noHeader() };
        if (!table.layout) table = sheet;
      }
    }
    if (!table.layout) throw invalid(table.noHeader());
    this.format = text ? table.layout.format : "xlsx";
  }
}

/** Lines that share a cause are named together. */
function summarise(faults: readonly string[]): string {
  const lines = new Map<string, string[]>();
  for (const fault of faults) {
    const [, line, cause = fault] = /^line (\d+): (.*)$/.exec(fault) ?? [];
    lines.set(cause, [...(lines.get(cause) ?? []), ...(line ? [line] : [])]);
  }
  const causes = [...lines].map(([cause, [first, ...rest]]) => {
    const others = rest.length > 0 ? ` (also on ${rest.length > 1 ? "lines" : "line"} ${rest.join(", ")})` : "";
    return first ? `line ${first}: ${cause}${others}` : cause;
  });
  return `${causes.join("; ")}${faults.length === MAX_FAULTS ? "; there may be more" : ""}. Nothing was imported`;
}
