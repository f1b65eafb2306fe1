import type { Env } from "../core/env.ts";
import type { ServingOutcome } from "../protocols/protocol.ts";
import type { LinkAddress } from "../wire/link.ts";
import { Batcher, ticketOf } from "../wire/nas/relay.ts";
import type { ProtocolContext } from "./context.ts";

/** Longer than a device keeps asking for its Security Mode Command. */
const ADMISSION_MS = 60_000;
const MAX_ADMISSIONS = 500_000;

/** Marks the address of a member that is reached through its leader. No link's own address starts so. */
const MARK = "\0";

export const relayedAddress = (leader: LinkAddress, member: number): string =>
  `${MARK}${member} ${JSON.stringify(leader)}`;

export const isRelayed = (address: LinkAddress): address is string =>
  typeof address === "string" && address[0] === MARK;

/** Sends to relayed members in batches, one stream a leader. */
export class DownlinkRelay {
  readonly #batchers = new Map<string, Batcher>();
  readonly #env: Env;
  readonly #transmit: (leader: LinkAddress, batch: Buffer) => void;

  constructor(env: Env, transmit: (leader: LinkAddress, batch: Buffer) => void) {
    this.#env = env;
    this.#transmit = transmit;
  }

  send(address: string, pdu: Buffer): void {
    const gap = address.indexOf(" ");
    const leader = address.slice(gap + 1);
    let batcher = this.#batchers.get(leader);
    if (!batcher) {
      const transmit = (batch: Buffer): void => this.#transmit(JSON.parse(leader), batch);
      batcher = new Batcher(this.#env, transmit, (): void => void this.#batchers.delete(leader));
      this.#batchers.set(leader, batcher);
    }
    batcher.add(Number(address.slice(1, gap)), pdu);
  }
}

export interface Admission {
  context: ProtocolContext;
  outcome: ServingOutcome;
  expiresAt: number;
}

/** Members that a leader's exchange vouched for, until each confirms its own key. */
export class Admissions {
  readonly #byTicket = new Map<string, Admission>();

  add(context: ProtocolContext, outcome: ServingOutcome): void {
    if (this.#byTicket.size >= MAX_ADMISSIONS) this.#byTicket.delete(this.#byTicket.keys().next().value as string);
    const ticket = ticketOf(outcome.kasme).toString("latin1");
    this.#byTicket.delete(ticket);
    this.#byTicket.set(ticket, { context, outcome, expiresAt: context.now() + ADMISSION_MS });
  }

  get(ticket: string): Admission | undefined {
    return this.#byTicket.get(ticket);
  }

  /** Whether it was still there: an admission lets one device in, once. */
  use(ticket: string): boolean {
    return this.#byTicket.delete(ticket);
  }

  /** Removes and returns those whose member never came. */
  expire(now: number): Admission[] {
    const expired: Admission[] = [];
    for (const [ticket, admission] of this.#byTicket) {
      if (admission.expiresAt > now) break;
      this.#byTicket.delete(ticket);
      expired.push(admission);
    }
    return expired;
  }
}
