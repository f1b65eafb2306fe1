import type { Env } from "../../core/env.ts";
import { hasCode } from "../../core/errors.ts";
import { type Delivery, Why } from "../../store/deliveries.ts";
import { type Activity, type Histories, STEP_MS } from "../../store/history/index.ts";
import { Happened, isAttach, isRefusal, isRoutine, refusalOf } from "../../subscription/events.ts";
import { DiameterError } from "../../wire/diameter/error.ts";
import { Problem } from "../../wire/sbi/problem.ts";
import { Notes } from "./notes.ts";

/** Room for a storm of 65,000 devices, which is written once it is over. */
export const ROUTINE_NOTES = 2 ** 17;
export const URGENT_NOTES = 2 ** 14;
/** What one transaction takes of each kind. */
const BATCH = 512;
/** More notes than this between two writes are a storm, during which few routine ones are written. */
const STORM_NOTES = 512;
const STORM_BATCH = 64;
const EXPIRY_MS = 600_000;
const MAX_STEPS = 720;
const MAX_ID = 2 ** 31 - 1;

/** Notes what happens to subscribers, at almost no cost to the request, and writes it to their histories later. */
export class Recorder {
  readonly #histories: Histories | undefined;
  readonly #env: Env;
  readonly #routine: Notes;
  readonly #urgent: Notes;
  readonly #noted = new WeakSet<object>();
  #steps: Activity[] = [];
  #sinceWrite = 0;
  #lastAt = 0;
  #expiredAt: number;

  /** Without `histories` it notes nothing. */
  constructor(histories: Histories | undefined, env: Env) {
    this.#histories = histories;
    this.#env = env;
    this.#routine = new Notes(histories ? ROUTINE_NOTES : 1);
    this.#urgent = new Notes(histories ? URGENT_NOTES : 1);
    this.#expiredAt = env.uptime() - EXPIRY_MS + STEP_MS;
  }

  note(imsi: string, code: number, node: string, count: number = 1, ageMs: number = 0, detail?: string): void {
    if (this.#histories) this.#add(Number(imsi), imsi.length, code, node, count, ageMs, detail);
  }

  noteSeat(gid: number, slot: number, code: number, node: string, count: number = 1, ageMs: number = 0): void {
    if (this.#histories && gid <= MAX_ID && slot <= MAX_ID) this.#add(slot, -gid, code, node, count, ageMs);
  }

  /** Notes a failure once, however many callers it passes, and gives it back. */
  refused<E>(imsi: string, node: string, error: E, code: number = refusalOf(error)): E {
    if (!(error instanceof Error) || this.#noted.has(error) || this.#noted.has(error.cause as object)) return error;
    this.#noted.add(error);
    // Only these messages are kept: they name a rule, and are sent to the peer too.
    const named = hasCode(error, "not-allowed") || error instanceof DiameterError || error instanceof Problem;
    const cause = named ? Happened.notAllowed : code;
    this.note(imsi, cause, node, 1, 0, named ? error.message.replaceAll(imsi, "…") : undefined);
    return error;
  }

  delivered({ kind, subject, flags, to }: Delivery): void {
    if (kind !== "cancel") return;
    const code = flags & Why.withdrawn ? Happened.barred : flags & Why.newKey ? Happened.keyCancelled : Happened.moved;
    this.note(subject, code, to.host);
  }

  /** Counts what belongs in no history: the refusals of devices that gave no name, and what a node has dropped. */
  count(refusals: number, dropped: number): void {
    if (!this.#histories) return;
    const step = this.#stepAt(this.#env.now());
    step.refusals += refusals;
    step.dropped += dropped;
  }

  /** Writes one batch. Resolves to whether the next should follow at once. */
  async write(stopping: boolean = false): Promise<boolean> {
    if (!this.#histories) return false;
    const calm = stopping || this.#sinceWrite < STORM_NOTES;
    this.#sinceWrite = 0;
    const events = [...this.#urgent.take(BATCH), ...this.#routine.take(calm ? BATCH : STORM_BATCH)];
    events.sort((a, b) => a.entry[0] - b.entry[0]);
    for (const { entry } of events) entry[0] = Math.floor(entry[0]);
    const steps = this.#steps.splice(0);
    try {
      if (events.length > 0 || steps.length > 0) await this.#histories.append(events, steps);
    } catch (error) {
      this.#steps = [...steps, ...this.#steps].slice(-MAX_STEPS);
      this.count(0, events.length);
      throw error;
    }
    if (!stopping && this.#env.uptime() - this.#expiredAt >= EXPIRY_MS) {
      this.#expiredAt = this.#env.uptime();
      await this.#histories.expire();
    }
    return (
      calm && this.#sinceWrite < STORM_BATCH && this.#urgent.size + this.#routine.size > (stopping ? 0 : STORM_BATCH)
    );
  }

  #add(id: number, space: number, code: number, node: string, count: number, ageMs: number, detail?: string): void {
    const now = this.#env.now();
    // A fraction keeps the order of what happens within one millisecond.
    this.#lastAt = Math.floor(this.#lastAt) === now ? Math.min(this.#lastAt + 1 / 1024, now + 0.999) : now;
    this.#sinceWrite++;
    const step = this.#stepAt(now);
    if (isAttach(code)) step.attaches += count;
    else if (isRefusal(code)) step.refusals += count;
    const notes = isRoutine(code) ? this.#routine : this.#urgent;
    if (!notes.add(id, space, this.#lastAt - ageMs, code, count, node, detail)) step.dropped += count;
  }

  #stepAt(now: number): Activity {
    const last = this.#steps[this.#steps.length - 1];
    if (last && now >= last.at && now < last.at + STEP_MS) return last;
    const step = { at: Math.floor(now / STEP_MS) * STEP_MS, attaches: 0, refusals: 0, dropped: 0 };
    this.#steps.push(step);
    return step;
  }
}
