import { messageOf } from "../../core/errors.ts";
import type { ServingState } from "../../protocols/protocol.ts";
import type { Callbacks } from "../../sbi/callbacks.ts";
import { type DeregistrationReason, deregistration } from "../../sbi/notifications.ts";
import { type Callback, nodeAt } from "../../subscription/core-context.ts";
import { NEVER } from "../stock.ts";
import type { Site } from "./site.ts";

/** The most notices on their way to one function. */
const WINDOW = 64;
const RETRY_MS = 2000;

/** Who is to be told: an AMF, or the SMF of a session. */
export interface Addressee {
  imsi: string;
  callback: Callback;
  pduSessionId?: number | undefined;
}

interface Notice extends Addressee {
  reason: DeregistrationReason;
}

/** What waits for one function. */
interface Lane {
  notices: Map<string, Notice>;
  sent: Set<Notice>;
  pausedUntil: number;
}

const keyOf = ({ imsi, callback, pduSessionId }: Addressee): string => `${imsi} ${pduSessionId ?? ""} ${callback.uri}`;

/** Deregistrations, which are kept until their function has acknowledged them. */
export class Outbox {
  readonly #site: Site;
  readonly #callbacks: Callbacks;
  readonly #state: ServingState;
  readonly #lanes = new Map<string, Lane>();
  #stopped = false;

  constructor(site: Site, callbacks: Callbacks) {
    this.#site = site;
    this.#callbacks = callbacks;
    this.#state = site.table.scope("deregistration");
    for (const [key, notice] of site.table.within<Notice>("deregistration"))
      this.#laneOf(notice).notices.set(key, notice);
  }

  get size(): number {
    return [...this.#lanes.values()].reduce((sum, { notices }) => sum + notices.size, 0);
  }

  add(to: Addressee, reason: DeregistrationReason): void {
    const [notice, lane] = [{ ...to, reason }, this.#laneOf(to)];
    this.#state.set(keyOf(to), notice, NEVER);
    lane.notices.set(keyOf(to), notice);
    this.#send(lane);
  }

  /** The function has acknowledged it, or has the subscriber again. */
  remove(to: Addressee): void {
    this.#lanes.get(nodeAt(to.callback))?.notices.delete(keyOf(to));
    this.#state.delete(keyOf(to));
  }

  /** Call it every second. */
  retry(): void {
    for (const [name, lane] of this.#lanes) {
      if (lane.notices.size + lane.sent.size === 0) this.#lanes.delete(name);
      else this.#send(lane);
    }
  }

  stop(): void {
    this.#stopped = true;
  }

  #laneOf({ callback }: Addressee): Lane {
    const lane = this.#lanes.get(nodeAt(callback)) ?? { notices: new Map(), sent: new Set(), pausedUntil: 0 };
    this.#lanes.set(nodeAt(callback), lane);
    return lane;
  }

  #send(lane: Lane): void {
    if (this.#stopped || this.#site.env.uptime() < lane.pausedUntil) return;
    for (const notice of lane.notices.values()) {
      if (lane.sent.size >= WINDOW) return;
      if (!lane.sent.has(notice)) void this.#post(lane, notice);
    }
  }

  async #post(lane: Lane, notice: Notice): Promise<void> {
    const { env, log } = this.#site;
    const { callback, reason, pduSessionId } = notice;
    lane.sent.add(notice);
    const cause = await this.#callbacks.post(callback, deregistration(reason, pduSessionId)).then(
      // With 404 the function says that it does not have the subscriber.
      ({ status }) => (status < 300 || status === 404 ? undefined : `it answered ${status}`),
      messageOf,
    );
    lane.sent.delete(notice);
    const key = keyOf(notice);
    if (lane.notices.get(key) === notice) {
      if (cause === undefined) this.remove(notice);
      else {
        if (lane.pausedUntil === 0) log.warn({ node: nodeAt(callback), cause }, "a deregistration failed, and waits");
        lane.pausedUntil = env.uptime() + RETRY_MS;
        // To the back of the queue, so that it does not hold up those that the function would take.
        lane.notices.delete(key);
        lane.notices.set(key, notice);
      }
    }
    this.#send(lane);
  }
}
