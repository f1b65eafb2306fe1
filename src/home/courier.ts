import type { Env, Timer } from "../core/env.ts";
import { messageOf } from "../core/errors.ts";
import type { Logger } from "../core/log.ts";
import type { Claimed, Delivery, DeliveryKind, Settled, Target } from "../store/deliveries.ts";
import { MAX_WAIT_MS, targetText } from "../store/deliveries.ts";
import type { Holder } from "../store/holders.ts";
import type { Deliveries } from "../store/store.ts";

/** Small enough that vectors, which share the event loop and the disk, wait a few milliseconds at most. */
const BATCH = 128;
/** The most deliveries that are on their way to one node. */
const WINDOW = 4 * BATCH;
const CLAIM_MS = 5000;
/** The longest wait after a fault of the link. One that the node itself refuses waits up to `MAX_WAIT_MS`. */
const RETRY_MS = 4000;
const FIRST_RETRY_MS = 250;
/**
 * After a whole batch has failed, only new deliveries are tried until this long after its next try is due. That spares
 * a node that is away, and gives a process with a better route the first chance.
 */
const PAUSE_MS = 500;
/** The longest that an answer waits for the rest of its batch before it is written down. */
const GATHER_MS = 250;

export type Outcome =
  | { delivered: true; heard?: Holder | undefined }
  /** `unsupported`: the node will never take such a message. */
  | { delivered: false; cause: string; kind: "passing" | "refused" | "unsupported" };

/** Carries deliveries in one protocol. */
export interface Carrier {
  /** Whether this process has a live route to the node. */
  reaches(to: Target): boolean;
  /** Reads what is to be said, and gives the function that sends it; undefined if nothing is left to say. */
  prepare(delivery: Delivery): Promise<((done: (outcome: Outcome) => void) => void) | undefined>;
}

/** Hands each delivery to the first carrier that reaches its node. */
export function eitherCarrier(first: Carrier, second: Carrier): Carrier {
  return {
    reaches: (to): boolean => first.reaches(to) || second.reaches(to),
    prepare: (delivery) => (first.reaches(delivery.to) ? first : second).prepare(delivery),
  };
}

type Try = [Claimed, Outcome | undefined];

function waitAfter({ tries }: Delivery, longest: number): number {
  return Math.min(FIRST_RETRY_MS * 2 ** Math.min(tries, 10), longest);
}

interface Lane {
  inFlight: number;
  pausedUntil: number;
}

interface Parts {
  deliveries: Deliveries;
  carrier: Carrier;
  env: Env;
  log: Logger;
  onDelivered?(delivery: Claimed): void;
}

/** Takes what nodes must learn from the store, sends it, and strikes off what they acknowledge. */
export class Courier {
  /** Acknowledged by this process's peers, or given up because a node does not know the message. */
  readonly counts = { delivered: new Map<DeliveryKind, number>(), unsupported: new Map<DeliveryKind, number>() };
  readonly #parts: Parts;
  readonly #lanes = new Map<string, Lane>();
  readonly #settling = new Set<Promise<void>>();
  #stopped = false;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Starts one batch for each node that has something due. Resolves to whether there may be more at once. */
  async poll(): Promise<boolean> {
    const { deliveries, carrier, env } = this.#parts;
    const reviews = await deliveries.reviews();
    for (const { gid } of reviews) await deliveries.continueReview(gid);
    let more = (await deliveries.resumeImport()) || reviews.length > 0;
    for (const [key, lane] of this.#lanes) {
      if (lane.inFlight === 0 && lane.pausedUntil <= env.uptime()) this.#lanes.delete(key);
    }
    for (const { to, fresh } of await deliveries.due()) {
      if (this.#stopped || !carrier.reaches(to)) continue;
      const lane = this.#lanes.get(targetText(to)) ?? { inFlight: 0, pausedUntil: 0 };
      this.#lanes.set(targetText(to), lane);
      // New deliveries have a batch's room of their own.
      const onlyFresh = lane.pausedUntil > env.uptime() || lane.inFlight + BATCH > WINDOW;
      const limit = Math.min(BATCH, WINDOW + BATCH - lane.inFlight);
      if ((onlyFresh && !fresh) || limit === 0) continue;
      const claimed = await deliveries.claim({ to, limit, forMs: CLAIM_MS, onlyFresh });
      await this.#send(lane, claimed);
      more ||= claimed.length === BATCH;
    }
    return more;
  }

  /** What is still on its way is sent again by whoever next claims it. */
  async stop(): Promise<void> {
    this.#stopped = true;
    await Promise.all(this.#settling);
  }

  async #send(lane: Lane, batch: Claimed[]): Promise<void> {
    const { carrier, env } = this.#parts;
    const sends = await Promise.allSettled(batch.map((delivery) => carrier.prepare(delivery)));
    const unwritten: Try[] = [];
    let [open, failed] = [batch.length, 0];
    let timer: Timer | undefined;
    const write = (): void => {
      timer?.cancel();
      timer = undefined;
      if (this.#stopped) return;
      const settling = this.#settle(unwritten.splice(0)).finally(() => this.#settling.delete(settling));
      this.#settling.add(settling);
      env.hold?.(settling);
    };
    lane.inFlight += batch.length;
    for (const [at, send] of sends.entries()) {
      const delivery = batch[at] as Claimed;
      const done = (outcome?: Outcome): void => {
        unwritten.push([delivery, outcome]);
        lane.inFlight--;
        if (outcome?.delivered === false && ++failed === batch.length) {
          const waitMs = outcome.kind === "passing" ? waitAfter(delivery, RETRY_MS) : 0;
          lane.pausedUntil = env.uptime() + waitMs + PAUSE_MS;
        }
        if (--open === 0) write();
        else timer ??= env.setTimer(GATHER_MS, write);
      };
      // One that cannot be read must not hold up the others.
      if (send.status === "rejected") done({ delivered: false, cause: messageOf(send.reason), kind: "passing" });
      else if (send.value) send.value(done);
      else done();
    }
  }

  async #settle(outcomes: Try[]): Promise<void> {
    const { deliveries, log } = this.#parts;
    const warned = new Set<string>();
    const results = outcomes.map(([delivery, outcome]): Settled => {
      if (!outcome) return { delivery };
      const { kind, to, tries } = delivery;
      const count = (counts: Map<DeliveryKind, number>): unknown => counts.set(kind, (counts.get(kind) ?? 0) + 1);
      if (outcome.delivered) {
        count(this.counts.delivered);
        this.#parts.onDelivered?.(delivery);
        return { delivery };
      }
      const { cause } = outcome;
      const givenUp = outcome.kind === "unsupported";
      if ((tries === 0 || givenUp) && !warned.has(kind + outcome.kind)) {
        warned.add(kind + outcome.kind);
        const message = givenUp
          ? "a node does not support a delivery, which is given up"
          : "a delivery failed, and waits";
        log.warn({ node: to.host, kind, subject: delivery.subject, cause }, message);
      }
      if (givenUp) count(this.counts.unsupported);
      const waitMs = waitAfter(delivery, outcome.kind === "passing" ? RETRY_MS : MAX_WAIT_MS);
      return { delivery, failure: givenUp ? undefined : { trouble: cause, waitMs } };
    });
    const heard = outcomes.flatMap(([, outcome]) => (outcome?.delivered && outcome.heard) || []);
    await deliveries.settle(results, heard).catch((error: unknown): void => {
      log.warn({ cause: messageOf(error) }, "cannot strike off deliveries, so they will be sent again");
    });
  }
}
