import { crc32 } from "node:zlib";
import { sameHost } from "../core/address.ts";
import { extended } from "../core/extended.ts";
import type { ServingState } from "../protocols/protocol.ts";
import type { Proof } from "../protocols/shared/reports.ts";
import type { StateTable } from "../visited/state-table.ts";
import type { DiameterMessage } from "../wire/diameter/codec.ts";
import type { Mme } from "./mmes.ts";
import { NEVER } from "./stock.ts";

/** A device seldom moves more often while one of its ULRs is being repeated. */
const REMEMBERED_REQUESTS = 4;

interface Visitor {
  /** Of the last vector from stock, unless home has given one since. */
  proof?: Proof | undefined;
  mme?: Mme | undefined;
  /** Checksums of its latest ULRs. */
  requests?: number[];
}

/** Some MMEs give every request the End-to-End id 0, so that alone does not name one. */
const idOf = ({ avps, endToEnd }: DiameterMessage): number => crc32(`${avps.originHost} ${avps.sessionId} ${endToEnd}`);

/** What the edge remembers of each subscriber that it has answered for. It outlasts the subscriber's stock. */
export class Visitors {
  readonly #table: StateTable;
  readonly #state: ServingState;

  constructor(table: StateTable) {
    this.#table = table;
    this.#state = table.scope("visitor");
  }

  /** It walks the whole table. */
  *mmes(): Iterable<Mme> {
    for (const [, { mme }] of this.#table.within<Visitor>("visitor")) if (mme) yield mme;
  }

  of(imsi: string): Readonly<Visitor> | undefined {
    return this.#state.get(imsi);
  }

  challenged(imsi: string, proof: Proof | undefined): void {
    if (proof || this.of(imsi)?.proof) this.#amend(imsi, { proof });
  }

  isRepeat(imsi: string, ulr: DiameterMessage): boolean {
    return !!ulr.retransmitted && !!this.of(imsi)?.requests?.includes(idOf(ulr));
  }

  arrived(imsi: string, mme: Mme, ulr: DiameterMessage): void {
    this.#amend(imsi, { mme, requests: [idOf(ulr), ...(this.of(imsi)?.requests ?? [])].slice(0, REMEMBERED_REQUESTS) });
  }

  /** To a node that sends no ULR. */
  moved(imsi: string, mme: Mme): void {
    this.#amend(imsi, { mme });
  }

  left(imsi: string, host: string): void {
    if (sameHost(this.of(imsi)?.mme?.host ?? "", host)) this.#amend(imsi, { mme: undefined });
  }

  #amend(imsi: string, change: Visitor): void {
    this.#state.set(imsi, extended(this.of(imsi) ?? {}, change), NEVER);
  }
}
