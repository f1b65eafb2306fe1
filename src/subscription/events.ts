import { type ErrorCode, MusterError } from "../core/errors.ts";

/** What can happen to a subscriber. The numbers are stored and sent, so each keeps its meaning for good. */
export const Happened = {
  vector: 1,
  proved: 2,
  attach: 3,
  groupAttach: 4,
  detach: 5,
  resync: 6,
  moved: 10,
  barred: 11,
  keyCancelled: 12,
  added: 20,
  removed: 21,
  enabled: 22,
  disabled: 23,
  newKey: 24,
  newProfile: 25,
  joined: 26,
  leftGroup: 27,
  /** Unknown, disabled or out of its group. The store tells which when it takes the event. */
  absent: 40,
  refusedUnknown: 41,
  refusedDisabled: 42,
  notAllowed: 43,
  wrongAnswer: 44,
  wrongResync: 45,
  deviceRefused: 46,
  silent: 47,
  stale: 48,
  noGroup: 49,
  noHome: 50,
  busy: 51,
  noStock: 52,
  failed: 53,
} as const;

export const isRefusal = (code: number): boolean => code >= Happened.absent;
export const isAttach = (code: number): boolean => code === Happened.attach || code === Happened.groupAttach;
/** What happens all the time in a healthy network, and is the first to be shed. */
export const isRoutine = (code: number): boolean => code <= Happened.detach || code === Happened.moved;

const REFUSALS: Partial<Record<ErrorCode, number>> = {
  "unknown-subscriber": Happened.absent,
  "unknown-group": Happened.noGroup,
  "not-allowed": Happened.notAllowed,
  "authentication-failed": Happened.wrongAnswer,
  "stale-credentials": Happened.stale,
  rejected: Happened.deviceRefused,
  timeout: Happened.silent,
  "home-unreachable": Happened.noHome,
  busy: Happened.busy,
};

export function refusalOf(error: unknown): number {
  return (error instanceof MusterError && REFUSALS[error.code]) || Happened.failed;
}

/** `at` is the time of its last repeat. */
export type Entry = [at: number, code: number, count: number, node: string, detail?: string];

export const MAX_ENTRIES = 20;
/** This many challenges with no attach are taken for trouble. */
export const SUSPICIOUS_VECTORS = 3;
/** Repeats that are further apart are entries of their own. A refused device waits 12 minutes (T3402). */
export const REPEAT_MS = 3_600_000;
const ATTACH_REPEAT_MS = 10_000;

const isTry = (code: number): boolean => code === Happened.vector || code === Happened.resync || isRefusal(code);

/** Merges repeats, so that a device that keeps trying does not push out what explains it. Oldest first. */
export function folded(entries: readonly Entry[]): Entry[] {
  const kept: Entry[] = [];
  for (const entry of entries.toSorted((a, b) => a[0] - b[0])) {
    const [at, code, , node, detail] = entry;
    if (isAttach(code) || code === Happened.proved) {
      // The steps of an attach that went well say nothing that it does not.
      if (kept.at(-1)?.[1] === Happened.proved && isAttach(code)) kept.pop();
      const last = kept.at(-1);
      if (last?.[1] === Happened.vector && last[2] < SUSPICIOUS_VECTORS) kept.pop();
    }
    const withinMs = isTry(code) ? REPEAT_MS : ATTACH_REPEAT_MS;
    let count = entry[2];
    for (let index = kept.length - 1; index >= 0; index--) {
      const old = kept[index] as Entry;
      if (old[1] === code && old[3] === node && old[4] === detail && at - old[0] < withinMs) {
        count += old[2];
        kept.splice(index, 1);
        break;
      }
      if (!isTry(code) || !isTry(old[1])) break;
    }
    kept.push(entry.with(2, count) as Entry);
  }
  return kept;
}

const SETTLING = new Set<number>([
  Happened.proved,
  Happened.added,
  Happened.removed,
  Happened.newKey,
  Happened.enabled,
]);

/** What is still wrong: the latest refusal, or vectors that led nowhere, since it last got in or was put right. */
export function troubleIn(entries: readonly Entry[]): Entry | undefined {
  const open = entries.slice(entries.findLastIndex(([, code]) => isAttach(code) || SETTLING.has(code)) + 1);
  const refusal = open.findLast(([, code]) => isRefusal(code));
  const vectors = open.findLast(([, code, count]) => code === Happened.vector && count >= SUSPICIOUS_VECTORS);
  // A refusal that came with the vectors explains them.
  return vectors && (!refusal || vectors[0] > refusal[0] + REPEAT_MS / 60) ? vectors : refusal;
}
