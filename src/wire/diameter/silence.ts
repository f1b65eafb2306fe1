import type { Duplex } from "node:stream";
import type { WatchdogActions } from "./watchdog.ts";

const TICK_MS = 250;
const ROUND_TRIPS = 4;
/** The least silence before a probe, and after it. Together they outlast a peer's stall or a few TCP retransmissions. */
const PROBE_FLOOR_MS = 1000;
const GIVE_UP_FLOOR_MS = 3000;
/** The narrowest uplink that is waited for, 8 kbit/s. A probe cannot overtake a request that is still on its way. */
const SLOWEST_BYTES_PER_MS = 1;

/**
 * Notices a link that has gone silent while requests wait, long before the watchdog would.
 * It counts ticks instead of reading the clock, so a stall of this process is not held against the peer.
 */
export class SilenceDetector {
  readonly #stream: Duplex;
  readonly #pending: { readonly size: number };
  readonly #actions: WatchdogActions;
  #timer: NodeJS.Timeout | undefined;
  #roundTripMs: number | undefined;
  #timedFrom: number | undefined;
  #heard = false;
  #silentMs = 0;
  #probed = false;
  #largestRequest = 0;
  #unwritten = 0;

  constructor(stream: Duplex, pending: { readonly size: number }, actions: WatchdogActions) {
    this.#stream = stream;
    this.#pending = pending;
    this.#actions = actions;
  }

  /** Takes the time until the next byte as a round trip. */
  timeRoundTrip(): void {
    this.#timedFrom = performance.now();
  }

  sent(bytes: number): void {
    if (bytes > this.#largestRequest) this.#largestRequest = bytes;
    this.#timer ??= setInterval(() => this.#tick(), TICK_MS);
  }

  heard(): void {
    this.#heard = true;
    if (this.#timedFrom === undefined) return;
    const sample = performance.now() - this.#timedFrom;
    this.#roundTripMs = (sample + (this.#roundTripMs ?? sample)) / 2;
    this.#timedFrom = undefined;
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.#largestRequest = 0;
  }

  #tick(): void {
    const draining = this.#stream.writableLength < this.#unwritten;
    this.#unwritten = this.#stream.writableLength;
    if (this.#heard || draining || this.#stream.isPaused()) {
      this.#heard = false;
      this.#probed = false;
      this.#silentMs = 0;
      if (this.#pending.size === 0) this.stop();
      return;
    }
    this.#silentMs += TICK_MS;
    const patienceMs = ROUND_TRIPS * (this.#roundTripMs ?? 0);
    if (this.#probed) {
      const uploadMs = this.#largestRequest / SLOWEST_BYTES_PER_MS;
      if (this.#silentMs >= Math.max(GIVE_UP_FLOOR_MS, patienceMs) + uploadMs) this.#actions.giveUp();
    } else if (this.#silentMs >= Math.max(PROBE_FLOOR_MS, patienceMs)) {
      this.#probed = true;
      this.#silentMs = 0;
      this.timeRoundTrip();
      this.#actions.probe();
    }
  }
}
