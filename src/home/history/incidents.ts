import { MusterError } from "../../core/errors.ts";
import { type Incidents, MAX_INCIDENTS } from "../../protocols/shared/reports.ts";
import { Happened, isRefusal } from "../../subscription/events.ts";
import type { Recorder } from "./recorder.ts";

type Report = ReturnType<typeof Incidents.request.decode>;

/** Takes a node's report of the trouble that it has seen. */
export async function takeIncidents(history: Recorder, report: Report, node: string): Promise<object> {
  const { items, nameless, dropped } = report;
  if (items.length > MAX_INCIDENTS)
    throw new MusterError("malformed", `a report lists at most ${MAX_INCIDENTS} events`);
  if (items.some(({ code }) => !isRefusal(code) && code !== Happened.vector && code !== Happened.proved)) {
    throw new MusterError("malformed", "a node reports only refusals, challenges and their answers");
  }
  for (const { imsi, seat, code, count, ageMs } of items) {
    if (seat) history.noteSeat(seat.gid, seat.slot, code, node, count, ageMs);
    else if (imsi) history.note(imsi, code, node, count, ageMs);
  }
  history.count(nameless, dropped);
  return {};
}
