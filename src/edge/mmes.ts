import { sameHost } from "../core/address.ts";
import type { Env } from "../core/env.ts";
import { extended } from "../core/extended.ts";
import type { ServingState } from "../protocols/protocol.ts";
import type { StateTable } from "../visited/state-table.ts";
import { salvageAvps } from "../wire/diameter/codec.ts";
import { Command } from "../wire/diameter/dictionary.ts";
import type { Peer } from "../wire/diameter/peer.ts";
import { CancellationType, ClrFlags, type RequestWriter } from "../wire/diameter/s6a.ts";
import { NEVER } from "./stock.ts";

/** MMEs choose their names, so only so many are remembered. */
const MAX_MMES = 4096;
/** The most notices on their way to one MME. */
const WINDOW = 256;

export interface Mme {
  host: string;
  realm: string;
}

/** What the edge itself has to tell an MME. A Reset has an empty IMSI. */
interface Notice extends Mme {
  imsi: string;
  kind: keyof typeof CancellationType | "reset";
}

interface Parts {
  env: Env;
  table: StateTable;
  writer: RequestWriter;
  peers(): readonly Peer[];
}

/** The way to each MME, and the edge's own notices to it, which are kept until they are acknowledged. */
export class Mmes {
  readonly #parts: Parts;
  readonly #state: ServingState;
  /** By name in lower case. `via` is the peer that it last came through. */
  readonly #known = new Map<string, Mme & { via: string }>();
  readonly #owed = new Map<string, { notices: Map<string, Notice>; sent: Set<Notice> }>();

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#state = parts.table.scope("notice");
    for (const [, notice] of parts.table.within<Notice>("notice")) this.#queue(notice);
  }

  heard(mme: Mme, via: string): void {
    if (this.#known.size >= MAX_MMES) this.#known.clear();
    this.#known.set(mme.host.toLowerCase(), extended(mme, { via }));
  }

  /** The MME itself, or else the relay that it came through. One that has not been heard may be behind any relay. */
  peerFor(host: string): Peer | undefined {
    const peers = this.#parts.peers();
    const named = (name: string): Peer | undefined => peers.find(({ originHost }) => sameHost(name, originHost));
    const via = this.#known.get(host.toLowerCase())?.via;
    return named(host) ?? (via === undefined ? peers.find(({ relays }) => relays) : named(via));
  }

  cancel(imsi: string, { host, realm }: Mme, kind: keyof typeof CancellationType): void {
    this.#owe({ host, realm, imsi, kind });
  }

  /** The MME has the subscriber again. */
  uncancel(imsi: string, host: string): void {
    if (this.#owed.get(host.toLowerCase())?.notices.delete(imsi)) this.#state.delete(`${host.toLowerCase()}/${imsi}`);
  }

  /** Resets every MME that is connected or has been heard, and these. */
  reset(others: Iterable<Mme>): void {
    const direct = this.#parts.peers().filter(({ relays }) => !relays);
    const connected = direct.map(({ originHost: host, originRealm: realm }): Mme => ({ host, realm }));
    const mmes = new Map(
      [...others, ...this.#known.values(), ...connected].map((mme) => [mme.host.toLowerCase(), mme]),
    );
    for (const { host, realm } of mmes.values()) this.#owe({ host, realm, imsi: "", kind: "reset" });
  }

  /** Call it every second. */
  retry(): void {
    for (const name of this.#owed.keys()) this.#send(name);
  }

  #owe(notice: Notice): void {
    const name = notice.host.toLowerCase();
    this.#state.set(`${name}/${notice.imsi}`, notice, NEVER);
    this.#queue(notice);
    this.#parts.env.setTimer(0, (): void => this.#send(name));
  }

  #queue(notice: Notice): void {
    const name = notice.host.toLowerCase();
    const owed = this.#owed.get(name) ?? { notices: new Map<string, Notice>(), sent: new Set<Notice>() };
    this.#owed.set(name, owed);
    owed.notices.set(notice.imsi, notice);
  }

  #send(name: string): void {
    const owed = this.#owed.get(name);
    if (owed?.notices.size === 0) this.#owed.delete(name);
    const peer = this.peerFor(name);
    if (!owed || !peer) return;
    const { notices, sent } = owed;
    for (const notice of notices.values()) {
      if (sent.size >= WINDOW) return;
      if (sent.has(notice)) continue;
      sent.add(notice);
      peer.request(this.#encode(notice), (_, answer): void => {
        sent.delete(notice);
        if (!answer || isPassing(answer)) return;
        if (notices.get(notice.imsi) === notice) this.uncancel(notice.imsi, name);
        if (sent.size === 0) this.#send(name);
      });
    }
  }

  #encode({ host: destinationHost, realm: destinationRealm, imsi: userName, kind }: Notice): Buffer {
    const { writer } = this.#parts;
    const to = { destinationHost, destinationRealm };
    if (kind === "reset") return writer.encode(Command.reset, to);
    const cancellationType = CancellationType[kind];
    return writer.encode(Command.cancelLocation, { ...to, userName, cancellationType, clrFlags: ClrFlags.forMme });
  }
}

/** RFC 6733 clause 7.1: 3002 to 3004 and the 4000s may go away, but not 3001, an unsupported command. */
function isPassing(answer: Buffer): boolean {
  const { resultCode = 0 } = salvageAvps(answer);
  return (resultCode >= 3002 && resultCode <= 3004) || (resultCode >= 4000 && resultCode < 5000);
}
