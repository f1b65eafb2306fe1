import { isDeepStrictEqual } from "node:util";
import type { Store, Subscriber } from "../store/store.ts";
import { mergedProfile, type NewSubscriber } from "../subscription/subscriber.ts";
import type { KeyFile } from "./key-file.ts";
import { Sharing } from "./sharing.ts";

const LOOKUPS = 256;

export interface ImportSummary {
  format: string;
  subscribers: number;
  /** Those that the store did not have, and those that it had. A dry run without a store has neither. */
  added?: number;
  updated?: number;
  /** A dry run tells the updated apart. */
  changed?: number;
  unchanged?: number;
  /** Those that the file bars. */
  disabled: number;
  skipped: number;
  repeats: number;
  /** The columns and fields that were not read. */
  unused: string[];
  warnings: string[];
}

export interface ImportSteps {
  /** The file's subscribers, where the caller has begun to read them, or counts them. */
  rows?: AsyncIterable<NewSubscriber>;
  onStored?(rows: number): void;
  pageRows?: number;
  /** Hears what a preview finds for each subscriber. */
  onCompared?(row: NewSubscriber, change: "added" | "updated" | "unchanged", newKey: boolean): void;
}

/** Passes the rows on, and at their end adds the warnings that take the whole file and the store. */
async function* watched(
  file: KeyFile,
  rows: AsyncIterable<NewSubscriber>,
  store?: Store,
): AsyncGenerator<NewSubscriber> {
  const sharing = new Sharing();
  let counted = 0;
  for await (const row of rows) {
    if (file.repeats === counted) sharing.add(row.imsi, row.details?.profile);
    counted = file.repeats;
    yield row;
  }
  if (store) await sharing.addStored(store, (imsi) => file.has(imsi));
  file.warnings.push(...sharing.warnings());
}

function summaryOf(file: KeyFile, added: number | undefined): ImportSummary {
  const { format, subscribers, disabled, skipped, repeats, unused, warnings } = file;
  const updated = added === undefined ? undefined : subscribers - added;
  return { format, subscribers, added, updated, disabled, skipped, repeats, unused, warnings };
}

/** Stores all of a file, or none of it. */
export async function importKeyFile(file: KeyFile, store: Store, steps: ImportSteps = {}): Promise<ImportSummary> {
  const { rows = file.read(), onStored, pageRows } = steps;
  const { added } = await store.putSubscribers(watched(file, rows, store), {
    except: file.disputed,
    onStored,
    pageRows,
  });
  return summaryOf(file, added);
}

function differs({ key, amf, sqn, details = {} }: NewSubscriber, stored: Subscriber, group?: string): boolean {
  return (
    !isDeepStrictEqual(key, stored.key) ||
    amf !== stored.amf ||
    sqn > stored.sqn ||
    (!!details.disabled && stored.enabled) ||
    (details.group !== undefined && details.group !== group) ||
    !isDeepStrictEqual(mergedProfile(stored.profile, details), stored.profile)
  );
}

/** What `importKeyFile` would do. It fails where that would, and changes nothing. */
export async function previewKeyFile(file: KeyFile, store?: Store, steps: ImportSteps = {}): Promise<ImportSummary> {
  const groups = new Map((await store?.groups())?.map(({ gid, name }) => [gid, name]));
  const batch: NewSubscriber[] = [];
  let [changed, unchanged, repeats] = [0, 0, 0];
  async function compare(row: NewSubscriber): Promise<void> {
    const stored = file.disputed.has(row.imsi) ? undefined : await store?.subscriber(row.imsi);
    if (!stored) return steps.onCompared?.(row, "added", false);
    const isChanged = differs(row, stored, stored.group && groups.get(stored.group.gid));
    if (isChanged) changed++;
    else unchanged++;
    steps.onCompared?.(row, isChanged ? "updated" : "unchanged", !isDeepStrictEqual(row.key, stored.key));
  }
  for await (const row of watched(file, steps.rows ?? file.read(), store)) {
    if (file.repeats === repeats && batch.push(row) === LOOKUPS) await Promise.all(batch.splice(0).map(compare));
    repeats = file.repeats;
  }
  await Promise.all(batch.map(compare));
  if (!store) return summaryOf(file, undefined);
  return { ...summaryOf(file, Math.max(0, file.subscribers - changed - unchanged)), changed, unchanged };
}
