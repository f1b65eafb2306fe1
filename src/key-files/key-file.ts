import { hasCode, MusterError, messageOf } from "../core/errors.ts";
import type { NewSubscriber } from "../subscription/subscriber.ts";
import { delimitedEntries } from "./delimited.ts";
import { type Entry, type FieldOptions, invalid, toNewSubscriber } from "./fields.ts";
import { jsonEntries } from "./json.ts";
import { Seen } from "./seen.ts";
import { openText } from "./source.ts";
import { Table, type TableOptions } from "./table.ts";

/** Faults that are described; the rest are counted. Without `skipBad`, reading stops there. */
const MAX_FAULTS = 20;

export interface KeyFileOptions extends FieldOptions, TableOptions {
  /** Leaves out the rows that are damaged, where otherwise one fails the whole file. */
  skipBad?: boolean | undefined;
  /** Hears of every row that is left out. */
  onSkip?(fault: string): void;
}

/** A file of SIM keys in any format that Muster knows. Its messages give lines and causes, and never quote it. */
export class KeyFile {
  format = "";
  subscribers = 0;
  skipped = 0;
  /** Rows that repeat an earlier one's IMSI and keys. */
  repeats = 0;
  /** IMSIs that turned out to have two keys, after the first was handed on. */
  readonly disputed = new Set<string>();
  readonly warnings: string[] = [];
  readonly #path: string;
  readonly #options: KeyFileOptions;

  constructor(path: string, options: KeyFileOptions = {}) {
    this.#path = path;
    this.#options = options;
  }

  async *read(): AsyncGenerator<NewSubscriber> {
    const path = this.#path;
    const options = this.#options;
    const seen = new Seen();
    const faults: string[] = [];
    let previous: NewSubscriber | undefined;
    try {
      for await (const entry of this.#entries()) {
        const subscriber = this.#check(entry, seen);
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
  #check(entry: Entry, seen: Seen): NewSubscriber | string {
    if ("fault" in entry) return entry.fault;
    let subscriber: NewSubscriber;
    try {
      subscriber = toNewSubscriber(entry.fields, this.#options);
    } catch (error) {
      if (!hasCode(error, "invalid-input")) throw error;
      return error.message;
    }
    const earlier = seen.add(subscriber, entry.line);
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
    const text = await openText(this.#path);
    if (text && /^\s*(\{|\[\s*[{\]])/.test(text.head)) {
      return yield* jsonEntries(text, (format): void => {
        this.format ||= format;
      });
    }
    if (text && !/\S/.test(text.head)) return;
    let table = new Table(this.#options);
    if (text) yield* delimitedEntries(text, table);
    else {
      for await (const rows of (await import("./xlsx.ts")).sheetsOf(this.#path)) {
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
