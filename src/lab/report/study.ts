import type { AuditRow } from "../audit/audit.ts";
import { auditBeside } from "../audit/beside.ts";
import { contenderNamed } from "../contenders.ts";
import { type Figure, figuresOf, papers, remarkOn } from "../model/model.ts";
import type { Result } from "../run.ts";
import type { Scenario } from "../scenario.ts";
import type { Moment, Timeline } from "../timeline.ts";
import { type Advice, advise } from "./advice.ts";
import { type Chart, chartOf } from "./chart.ts";
import type { Claim } from "./claims.ts";
import { claims } from "./claims.ts";
import { type Comparison, comparisons } from "./comparisons.ts";
import { type Point, sweep } from "./sweep.ts";

/** The run that a report is about. */
export interface Subject {
  name?: string | undefined;
  description?: string | undefined;
  scenario: Scenario;
  runs: { result: Result; timeline: Timeline }[];
}

/** All that a report shows. */
export interface Study extends Omit<Subject, "runs"> {
  version: 1;
  advice: Advice;
  results: Result[];
  storm: (Moment & { protocol: string })[];
  sweeps: Point[];
  comparisons: Comparison[];
  claims: Claim[];
  /** Where a paper disagrees with itself, or leaves something out. */
  remarks: Figure[];
  audit: AuditRow[];
  charts: Chart[];
}

/** Makes the further runs that put one run in context. */
export async function study(
  { runs, ...subject }: Subject,
  onProgress?: (done: number, total: number) => void,
): Promise<Study> {
  const { scenario } = subject;
  const results = runs.map(({ result }) => result);
  const chosen = results.map(({ protocol }) => contenderNamed(protocol));
  const used = [...new Set(chosen.map(({ protocol }) => protocol))];
  const jobs = {
    sweeps: chosen.flatMap((contender) => sweep(contender, scenario)),
    charts: used.map((protocol) => () => chartOf(protocol, scenario)),
    comparisons,
    claims,
  };
  const total = Object.values(jobs).flat().length + used.length;
  let done = 0;
  const step = (): void => onProgress?.(++done, total);
  async function inTurn<T>(some: readonly (() => Promise<T>)[]): Promise<T[]> {
    const outcomes: T[] = [];
    for (const job of some) {
      outcomes.push(await job());
      step();
    }
    return outcomes;
  }

  const measure = async (): Promise<Pick<Study, keyof typeof jobs>> => ({
    sweeps: await inTurn(jobs.sweeps),
    comparisons: await inTurn(jobs.comparisons),
    claims: await inTurn(jobs.claims),
    charts: await inTurn(jobs.charts),
  });

  const ended = new AbortController();
  // The audit is half of the work. In two processes, it leaves no core idle when the rest is done first.
  const audited = auditBeside(used, { seed: scenario.seed, processes: 2, signal: ended.signal, onProtocol: step });
  const [rows, measured] = await Promise.all([audited, measure()]).finally(() => ended.abort());
  return {
    version: 1,
    ...subject,
    advice: advise(results, rows, scenario.asPublished),
    results,
    storm: runs.flatMap(({ result: { protocol }, timeline }) =>
      timeline.moments().map((moment) => ({ protocol, ...moment })),
    ),
    ...measured,
    remarks: papers.flatMap((paper) => figuresOf(paper)).filter(remarkOn),
    audit: rows,
  };
}
