import { sameHost } from "../../core/address.ts";
import type { Env } from "../../core/env.ts";
import type { Logger } from "../../core/log.ts";
import { cancelLocation } from "../../s6a/requests.ts";
import type { Cancellation, Store } from "../../store/store.ts";
import type { Peer } from "../../wire/diameter/peer.ts";
import type { RequestWriter } from "../../wire/diameter/s6a.ts";

/** How long, and how many, cancellations wait for a peer that is not connected. */
const PATIENCE_MS = 3_600_000;
const MAX_WAITING = 100_000;
type Waiting = Cancellation & { until: number };

interface Parts {
  store: Store;
  env: Env;
  writer: RequestWriter;
  log: Logger;
}

/** Sends CLRs. Every home process hears of each, and those that have the MME's peer connected send it. */
export class Cancellations {
  sent = 0;
  /** By peer, in lower case. */
  readonly #waiting = new Map<string, Waiting[]>();
  #size = 0;
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  add(cancellation: Cancellation, until: number = this.#parts.env.now() + PATIENCE_MS): void {
    if (this.#size >= MAX_WAITING) return;
    const via = cancellation.from.via.toLowerCase();
    const queue = this.#waiting.get(via) ?? [];
    queue.push({ ...cancellation, until });
    this.#waiting.set(via, queue);
    this.#size++;
  }

  async deliver(peers: readonly Peer[]): Promise<void> {
    const now = this.#parts.env.now();
    for (const [via, queue] of [...this.#waiting]) {
      const peer = peers.find(({ originHost }) => sameHost(originHost, via));
      for (let next = queue[0]; next && (peer || next.until <= now); next = queue[0]) {
        if (peer && next.until > now) await this.#send(peer, next);
        queue.shift();
        this.#size--;
      }
      if (queue.length === 0) this.#waiting.delete(via);
    }
  }

  async #send(peer: Peer, cancellation: Waiting): Promise<void> {
    const { store, writer, log } = this.#parts;
    const { imsi, from, cause, until } = cancellation;
    // The subscriber may have come back since.
    if (sameHost((await store.location(imsi))?.host ?? "", from.host)) return;
    const request = cancelLocation(writer, imsi, from, cause);
    this.sent++;
    peer.request(request, (error): void => {
      if (!error) return;
      log.warn({ imsi, mme: from.host, cause: error.message }, "a CLR was not answered");
      if (error.code !== "busy") this.add(cancellation, until);
    });
  }
}
