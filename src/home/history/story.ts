import { MusterError } from "../../core/errors.ts";
import type { History } from "../../store/history/events.ts";
import { type Activity, STEP_MS } from "../../store/history/index.ts";
import type { Store } from "../../store/store.ts";
import { type Entry, folded, Happened, troubleIn } from "../../subscription/events.ts";
import { SUSPECTED, type Words, wordsFor } from "./words.ts";

export interface Event extends Words {
  /** Of its last repeat, in milliseconds since 1970. */
  at: number;
  count: number;
  node?: string | undefined;
}

export interface Story {
  /** Newest first. */
  items: Event[];
  /** What keeps it out now. */
  diagnosis?: Event | undefined;
}

export interface Stranger {
  imsi: string;
  count: number;
  at: number;
  node: string;
}

/** An entry this near a location's time is of the same attach. */
const SAME_ATTACH_MS = 5000;
const ACTIVITY_STEPS = 120;

function toEvent([at, code, count, node, detail]: Entry, isTrouble: boolean): Event {
  const words = isTrouble && code === Happened.vector ? SUSPECTED : wordsFor(code);
  return { at, count, node: node || undefined, ...words, what: detail ? `${words.what} (${detail})` : words.what };
}

/** The last attach under the standard is known from its location, even where its event waits or was dropped. */
async function completed(store: Store, { imsi, entries }: History): Promise<Entry[]> {
  const location = await store.location(imsi);
  if (!location || entries.some(([at, code]) => code === Happened.attach && at > location.at - SAME_ATTACH_MS)) {
    return entries;
  }
  return folded([...entries, [location.at, Happened.attach, 1, location.host]]);
}

export async function storyOf(store: Store, imsi: string): Promise<Story> {
  const [history, subscriber] = await Promise.all([store.histories.of(imsi), store.subscriber(imsi)]);
  if (!subscriber && history.entries.length === 0) {
    throw new MusterError("unknown-subscriber", `there is no subscriber ${imsi}, and no node has lately asked for it`);
  }
  const entries = await completed(store, history);
  const found = troubleIn(entries);
  // A large import leaves no entry.
  const trouble = subscriber && found?.[1] === Happened.refusedUnknown ? undefined : found;
  const items = entries.map((entry) => toEvent(entry, entry === trouble)).reverse();
  const [oldest] = entries;
  if (oldest && history.earlier > 0) {
    items.push({ at: oldest[0], kind: "gap", count: history.earlier, what: "Earlier events are no longer kept" });
  }
  const dropped = await store.histories.dropped();
  if (dropped && !(oldest && history.earlier > 0 && dropped.at < oldest[0])) {
    items.push({
      ...dropped,
      kind: "gap",
      what: "Events were dropped under load; some may have been this subscriber's",
    });
    items.sort((a, b) => b.at - a.at);
  }
  return { items, diagnosis: trouble && toEvent(trouble, true) };
}

export async function refusals(store: Store, limit: number): Promise<(Event & { imsi: string })[]> {
  const all = (await store.histories.troubled(limit)).map(async (history) => {
    const trouble = troubleIn(await completed(store, history));
    return trouble ? [{ imsi: history.imsi, ...toEvent(trouble, true) }] : [];
  });
  return (await Promise.all(all)).flat();
}

/** Those that have tried more than once come first, and then the latest. */
export async function unknownImsis(store: Store, limit: number): Promise<Stranger[]> {
  const all = (await store.histories.strangers()).flatMap(({ imsi, entries }): Stranger[] => {
    const tries = entries.filter(([, code]) => code === Happened.refusedUnknown);
    const last = tries.at(-1);
    return last
      ? [{ imsi, count: tries.reduce((sum, [, , count]) => sum + count, 0), at: last[0], node: last[3] }]
      : [];
  });
  return all.sort((a, b) => Number(b.count > 1) - Number(a.count > 1) || b.at - a.at).slice(0, limit);
}

export async function activity(store: Store, now: number): Promise<{ stepSeconds: number; items: Activity[] }> {
  const first = (Math.floor(now / STEP_MS) - ACTIVITY_STEPS + 1) * STEP_MS;
  const stored = new Map((await store.histories.activity(first)).map((step) => [step.at, step]));
  const items = Array.from({ length: ACTIVITY_STEPS }, (_, index): Activity => {
    const at = first + index * STEP_MS;
    return stored.get(at) ?? { at, attaches: 0, refusals: 0, dropped: 0 };
  });
  return { stepSeconds: STEP_MS / 1000, items };
}
