/** The first n that no serving node has had, for ranges of paths: `[first, end, next]`, in order. Elsewhere it is 0. */
export type Ledger = [first: number, end: number, next: number][];

export function highest(ledger: Ledger, first: number, end: number): number {
  return ledger.reduce((most, [from, to, next]) => (from < end && to > first ? Math.max(most, next) : most), 0);
}

/** Lifts every path of the range to at least `next`. */
export function raise(ledger: Ledger, first: number, end: number, next: number): Ledger {
  const cuts = [...new Set([first, end, ...ledger.flatMap((range) => range.slice(0, 2))])].sort((a, b) => a - b);
  const raised: Ledger = [];
  let at = 0;
  for (let cut = 1; cut < cuts.length; cut++) {
    const from = cuts[cut - 1] as number;
    const to = cuts[cut] as number;
    while ((ledger[at]?.[1] ?? Number.POSITIVE_INFINITY) <= from) at++;
    const old = ledger[at];
    const value = Math.max(old && old[0] <= from ? old[2] : 0, from >= first && to <= end ? next : 0);
    const last = raised.at(-1);
    if (last?.[1] === from && last[2] === value) last[1] = to;
    else if (value > 0) raised.push([from, to, value]);
  }
  return raised;
}
