import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { call, withQuery } from "../api.ts";
import { useMayChange } from "../hooks.ts";
import { Action } from "../parts/action.tsx";
import { Check, Field } from "../parts/fields.tsx";
import { ImportPreview } from "../parts/import-preview.tsx";
import { Empty, Page, Problem } from "../parts/layout.tsx";
import { go, link } from "../route.ts";
import type { ImportResult } from "../types.ts";
import { number, plural } from "../words.ts";

type Options = Record<string, string>;

/** OP is a key, so it stays out of the address. */
function send(file: File, { op, ...options }: Options, dryRun: boolean): Promise<ImportResult> {
  const path = withQuery("/imports", { ...options, name: file.name, dryRun });
  return call("POST", path, { body: file, headers: op ? { "muster-op": op } : {} });
}

/** A file may be dropped anywhere on the page, where the browser would otherwise open it. */
function Drop({ file, onFile }: { file: File | undefined; onFile(file: File): void }): VNode {
  const [over, setOver] = useState(false);
  useEffect(() => {
    const names = ["dragover", "dragleave", "drop"] as const;
    function hear(event: DragEvent): void {
      event.preventDefault();
      setOver(event.type === "dragover");
      const dropped = event.type === "drop" && event.dataTransfer?.files[0];
      if (dropped) onFile(dropped);
    }
    for (const name of names) addEventListener(name, hear);
    return () => {
      for (const name of names) removeEventListener(name, hear);
    };
  }, []);
  function choose(event: Event): void {
    const input = event.target as HTMLInputElement;
    if (input.files?.[0]) onFile(input.files[0]);
    // So that the same file can be chosen again once it is mended.
    input.value = "";
  }
  return (
    <label class={over ? "drop over" : "drop"}>
      <strong>{file?.name ?? "Drop a key file here, or choose one"}</strong>
      <span class="muted">
        {file
          ? "Drop or choose another file to replace it."
          : "A spreadsheet (CSV or xlsx), a vendor's .out, or the export of a core such as Open5GS. You see a preview first."}
      </span>
      <input type="file" onChange={choose} />
    </label>
  );
}

function OptionsForm({ onChange }: { onChange(options: Options): void }): VNode {
  function read(event: Event): void {
    event.preventDefault();
    const entries = [...new FormData(event.currentTarget as HTMLFormElement)];
    onChange(
      Object.fromEntries(
        entries.map(([name, value]) => [
          name,
          String(value)
            .trim()
            .replace(/\s*,\s*/g, ","),
        ]),
      ),
    );
  }
  return (
    <details>
      <summary>Options</summary>
      <form class="columns" onChange={read} onSubmit={read}>
        <Field label="OP" name="op" kind="secret" hint="For rows that have neither OP nor OPc (--op)." />
        <Field label="Column names" name="columns" hint="For a table with no header, such as imsi,k,opc (--columns)." />
        <Field label="Columns to ignore" name="ignore" hint="With commas between them (--ignore)." />
        <Field label="APN" name="apn" hint="For rows that have QoS or an address, and name none (--apn)." />
        <Field
          label="Sequence numbers"
          name="sqnBase"
          hint="Where the table leaves it open (--sqn-base)."
          options={[
            ["", "As the file says"],
            ["decimal", "Decimal"],
            ["hex", "Hex"],
          ]}
        />
        <div>
          <Check name="skipBad">Leave out bad rows, and import the rest (--skip-bad)</Check>
          <Check name="opcIsOp">The values labelled OPc are OP (--opc-is-op)</Check>
          <Check name="shortImsis">Accept IMSIs of under 14 digits (--short-imsis)</Check>
          <Check name="clearKeys">The keys are not encrypted (--clear-keys)</Check>
        </div>
      </form>
    </details>
  );
}

function Preview({ file, options }: { file: File; options: Options }): VNode {
  const [{ result, problem }, setState] = useState<{ result?: ImportResult; problem?: string }>({});
  // Home reads one file at a time, so each preview waits for the one before.
  const [queue] = useState({ last: Promise.resolve() });
  useEffect(() => {
    let wanted = true;
    setState({});
    queue.last = queue.last.then(async () => {
      if (!wanted) return;
      const state = await send(file, options, true).then(
        (result) => ({ result }),
        (error: Error) => ({ problem: error.message }),
      );
      if (wanted) setState(state);
    });
    return () => {
      wanted = false;
    };
  }, [file, options]);
  if (problem) return <Problem text={`Cannot import ${problem.startsWith(file.name) ? "" : "the file: "}${problem}`} />;
  if (!result)
    return (
      <p class="empty loading" role="status">
        Reading the file…
      </p>
    );

  async function run(): Promise<string> {
    const { added, updated } = await send(file, options, false);
    go(link("subscribers"));
    return `Imported ${file.name}: ${number(added)} new, ${number(updated)} changed.`;
  }
  const count = result.added + result.updated;
  return (
    <>
      <div class="card-head">
        <h2 aria-live="polite">{count > 0 ? "Preview: nothing has changed yet" : "This file would change nothing"}</h2>
        {count > 0 && (
          <Action
            label={`Import ${plural(count, "subscriber")}`}
            title={`Import ${file.name}?`}
            confirm="Import"
            look="primary"
            run={run}
          >
            <p>
              This adds {plural(result.added, "subscriber")} and changes {number(result.updated)}.
              {result.newKeys > 0 && ` The old keys of ${number(result.newKeys)} are lost.`}
            </p>
          </Action>
        )}
      </div>
      <ImportPreview of={result} />
    </>
  );
}

export function Import(): VNode {
  const [file, setFile] = useState<File>();
  const [options, setOptions] = useState<Options>({});
  return (
    <Page title="Import a file" back={["Subscribers", "subscribers"]}>
      {useMayChange() ? (
        <div class="card stack">
          <Drop file={file} onFile={setFile} />
          <OptionsForm onChange={setOptions} />
        </div>
      ) : (
        <Empty>The read-only token cannot import.</Empty>
      )}
      {file && <Preview file={file} options={options} />}
    </Page>
  );
}
