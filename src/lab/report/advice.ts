import { standardProtocol } from "../../protocols/registry.ts";
import type { AuditRow } from "../audit/audit.ts";
import { contenderNamed } from "../contenders.ts";
import type { Result } from "../run.ts";
import { count, duration, size } from "../units.ts";

/** A protocol is light on home if its bytes lie within this share of the way from the lightest to the heaviest. */
const LIGHT = 0.1;

const LISTENER = ["tracking", "returning-device"];
const FALSE_CELL = [...LISTENER, "active-tracking", "lasting-identifier"];

/** What someone may need, and every row of the audit that would deny it. */
const NEEDS: [need: string, weaknesses: string[]][] = [
  ["Forward secrecy by default", ["key-leak", "captured-device"]],
  ["No lasting identifier for a false cell", ["lasting-identifier", "tracking", "returning-device"]],
  ["No identifier from one attach to the next, even for a false cell", FALSE_CELL],
  ["No tracking by a former network or a fellow member", [...LISTENER, "former-network-tracking", "member-tracking"]],
  [
    "No false network accepted, and no clock needed",
    ["stale-grant", "lost-clock", "withheld-answer", "former-network", "other-network"],
  ],
];

export interface Advice {
  /** Absent if no device got in. */
  protocol?: string;
  /** How the field narrowed, a sentence a step. */
  reasons: string[];
  alternatives: { need: string; protocol: string; because: string }[];
}

const listOf = (items: readonly string[]): string => new Intl.ListFormat("en-GB").format(items);
const names = (results: readonly Result[]): string => listOf(results.map(({ protocol }) => protocol));

const airBytes = (result: Result): number => (result.radioBytes + result.localBytes) / (result.devices * result.rounds);

const least = (results: readonly Result[], cost: (result: Result) => number): Result | undefined =>
  results.toSorted((a, b) => cost(a) - cost(b))[0];

/** Chooses from this run's figures and the audit's verdicts, by a rule that the reasons spell out. */
export function advise(results: readonly Result[], rows: readonly AuditRow[], asPublished: boolean): Advice {
  const verdictOf = (row: AuditRow): string => row[asPublished ? "asPublished" : "repaired"];
  const rowsOf = ({ protocol }: Result): AuditRow[] =>
    rows.filter((row) => row.protocol === contenderNamed(protocol).protocol.name);
  const brokenOn = (result: Result): string[] =>
    rowsOf(result).flatMap((row) => (verdictOf(row) === "broken" ? row.weakness : []));
  /** The first weakness must have been tried, and none may be broken. */
  const holds = (result: Result, ...weaknesses: string[]): boolean =>
    rowsOf(result).some((row) => row.weakness === weaknesses[0] && verdictOf(row) === "holds") &&
    !brokenOn(result).some((weakness) => weaknesses.includes(weakness));
  const most = Math.max(...results.map(({ authenticated }) => authenticated));
  if (most === 0) return { reasons: ["No device got in with any of these protocols."], alternatives: [] };

  const reasons: string[] = [];
  let field = results;
  function narrow(keep: (result: Result) => boolean, explain: (dropped: Result[]) => string): void {
    const dropped = field.filter((result) => !keep(result));
    if (dropped.length === 0 || dropped.length === field.length) return;
    field = field.filter(keep);
    reasons.push(explain(dropped));
  }

  narrow(
    ({ authenticated }) => authenticated === most,
    (dropped) => `Ruled out for letting fewer devices in: ${names(dropped)}.`,
  );
  const complete = field;
  const loads = field.map(({ homeBytes }) => homeBytes);
  const limit = (1 - LIGHT) * Math.min(...loads) + LIGHT * Math.max(...loads);
  narrow(
    ({ homeBytes }) => homeBytes <= limit,
    (dropped) => `Ruled out for putting over ${size(limit)} on the home link: ${names(dropped)}.`,
  );
  narrow(
    (result) => holds(result, "replay"),
    (dropped) => `Ruled out for accepting a recorded run: ${names(dropped)}.`,
  );
  narrow(
    (result) => holds(result, ...LISTENER),
    (dropped) => `Ruled out for letting a listener follow a device: ${names(dropped)}.`,
  );
  const best = least(field, airBytes) as Result;
  const others = field.filter((result) => result !== best);
  if (others.length > 0) {
    const figures = listOf(others.map((result) => `${size(airBytes(result))} with ${result.protocol}`));
    reasons.push(`Of the rest, it puts least on the air: ${size(airBytes(best))} for each attach, against ${figures}.`);
  }
  reasons.unshift(
    `It completed ${count(best.authenticated)} of ${count(best.authenticated + best.failed)} attaches, with ${size(best.homeBytes)} on the home link, and 99% within ${duration(best.latencyMs.p99)}.`,
  );
  const open = brokenOn(best);
  if (open.length > 0) reasons.push(`It is no defence against these rows of the audit: ${open.join(", ")}.`);

  const homeBytes = (result: Result): number => result.homeBytes;
  const stock = complete.filter(({ protocol }) => contenderNamed(protocol).protocol === standardProtocol);
  const needs: [string, Result | undefined][] = [
    ["Stock firmware", least(stock, ({ homeRequests }) => homeRequests)],
    ["The fewest bytes to home", least(complete, homeBytes)],
    ...NEEDS.map(([need, weaknesses]): [string, Result | undefined] => [
      need,
      least(
        complete.filter((result) => holds(result, ...weaknesses)),
        weaknesses.includes("tracking") ? airBytes : homeBytes,
      ),
    ]),
  ];
  const alternatives = needs.flatMap(([need, result]) =>
    result
      ? {
          need,
          protocol: result.protocol,
          because: `${size(result.homeBytes)} to home; ${size(airBytes(result))} on the air`,
        }
      : [],
  );
  return { protocol: best.protocol, reasons, alternatives };
}
