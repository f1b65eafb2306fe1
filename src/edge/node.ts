import { type Caller, requireNetwork, requireService, type Service } from "../access/caller.ts";
import { sameHost } from "../core/address.ts";
import { BackgroundJobs } from "../core/background-jobs.ts";
import type { Env } from "../core/env.ts";
import { MusterError, messageOf } from "../core/errors.ts";
import { type Logger, silent } from "../core/log.ts";
import { background, SharedCalls } from "../core/shared-calls.ts";
import { type Role, toPromise, wait } from "../core/task.ts";
import type { EpsVector } from "../crypto/vector.ts";
import type { Roster } from "../protocols/shared/roster.ts";
import { cancelLocation } from "../s6a/requests.ts";
import { subscriptionData } from "../s6a/subscription-data.ts";
import type { Cancellation } from "../store/store.ts";
import { answerHome } from "../visited/from-home.ts";
import { HomeClient } from "../visited/home-client.ts";
import { REWATCH_MS } from "../visited/rosters.ts";
import type { StateFile } from "../visited/state-file.ts";
import { StateTable } from "../visited/state-table.ts";
import { answerTo, errorAnswer, type Origin } from "../wire/diameter/answer.ts";
import { decodeMessage } from "../wire/diameter/codec.ts";
import { type Avps, Command, ExperimentalResult, ResultCode } from "../wire/diameter/dictionary.ts";
import { DiameterError } from "../wire/diameter/error.ts";
import { DEFAULT_ENTERPRISE, GROUP_COMMAND } from "../wire/diameter/exchange.ts";
import { toDiameterError } from "../wire/diameter/failures.ts";
import type { Peer } from "../wire/diameter/peer.ts";
import { errorExtras, hostIn, networkIn, RequestWriter, ULA_FLAGS } from "../wire/diameter/s6a.ts";
import { encodePlmn, isImsi } from "../wire/identity.ts";
import type { HomeLink } from "../wire/link.ts";
import { asOwn, changesRealm, forwarded, relay } from "./relay.ts";
import { type Report, Reports } from "./reports.ts";
import { Restocker } from "./restocker.ts";
import { VectorStock } from "./stock.ts";

// How the edge's parts fit:
//
//   node.ts       decides, for each request, whether to answer it from stock or to relay it
//   stock.ts      the vectors and profiles that are held, in the state file
//   restocker.ts  decides what to ask home for, for one serving network; pages.ts fetches it
//   reports.ts    the location updates that were answered here, until home has them
//   relay.ts      passes any other message on, byte for byte

const FLUSH_MS = 200;
const MAINTAIN_MS = 10_000;
const SWEEP_ENTRIES = 500;
/** MMEs choose these, so only so many of each are remembered. */
const MAX_NETWORKS = 64;
const MAX_MMES = 4096;
const SERVICE_OF: Record<number, Service> = {
  [Command.authenticationInformation]: "vectors",
  [GROUP_COMMAND]: "grants",
};

export interface EdgeNodeOptions {
  env: Env;
  home: HomeLink;
  identity: Origin;
  /** The MMEs, or relays in front of them, that are connected. */
  peers(): readonly Peer[];
  stateFile?: StateFile | undefined;
  enterprise?: number | undefined;
  log?: Logger | undefined;
}

/** The proxy between stock MMEs and home, without sockets or a clock of its own. */
export class EdgeNode {
  readonly counters = { vectors: 0, locations: 0, relayed: 0, refused: 0 };
  readonly table: StateTable;
  readonly #options: EdgeNodeOptions;
  readonly #enterprise: number;
  readonly #log: Logger;
  readonly #jobs: BackgroundJobs;
  readonly #stocks: VectorStock;
  readonly #reports: Reports;
  readonly #writer: RequestWriter;
  readonly #calls = new SharedCalls();
  readonly #restockers = new Map<string, Restocker>();
  /** For an MME behind a relay, that relay. */
  readonly #routes = new Map<string, string>();

  constructor(options: EdgeNodeOptions) {
    const { env, home, identity, stateFile } = options;
    this.#options = options;
    this.#enterprise = options.enterprise ?? DEFAULT_ENTERPRISE;
    this.#log = options.log ?? silent;
    this.table = new StateTable(env, stateFile);
    this.#stocks = new VectorStock(env, this.table);
    this.#reports = new Reports({ env, home, table: this.table, cancel: this.#cancel.bind(this) });
    this.#writer = new RequestWriter(identity, env.now());
    this.#jobs = new BackgroundJobs(env, this.#log);
    this.#jobs.every(FLUSH_MS, (): void => {
      this.table.sweep(SWEEP_ENTRIES);
      this.table.flush();
    });
    this.#jobs.every(MAINTAIN_MS, () => this.maintain());
    this.#jobs.every(REWATCH_MS, (): void => this.#reconnected());
    home.listen?.(
      (request) => toPromise(this.#answering(request, this.#fromHome(request))),
      this.#reconnected.bind(this),
    );
    this.#reconnected();
  }

  get unreported(): number {
    return this.#reports.size;
  }

  /** An MME's request. It never throws: every failure becomes an error answer. */
  handle(request: Buffer, caller?: Caller): Role<Buffer> {
    return this.#answering(request, this.#fromMme(request, caller));
  }

  async maintain(): Promise<void> {
    const reports = this.#reports;
    const stocks = this.#stocks;
    const restockerOf = this.#restockerOf.bind(this);
    function* work(): Role<void> {
      yield* reports.deliverAll();
      for (const group of stocks.groups) yield* restockerOf(group.plmn)?.maintain(group) ?? [];
    }
    await toPromise(this.#calls.share("maintain", work)).catch((error: unknown): void =>
      this.#log.warn({ cause: messageOf(error) }, "background work is put off"),
    );
  }

  stop(): void {
    this.#jobs.stop();
  }

  #reconnected(): void {
    for (const { plmn, gid } of this.#stocks.groups) this.#restockerOf(plmn)?.doubt(gid);
    if (this.#reports.size > 0) background(this.#reports.deliverAll());
  }

  *#answering(request: Buffer, role: Role<Buffer>): Role<Buffer> {
    try {
      return yield* role;
    } catch (error) {
      this.counters.refused++;
      this.#log[error instanceof MusterError ? "warn" : "error"]({ cause: messageOf(error) }, "request refused");
      return errorAnswer(request, this.#options.identity, toDiameterError(error), errorExtras(request));
    }
  }

  *#fromMme(bytes: Buffer, peer: Caller | undefined): Role<Buffer> {
    const { identity, home } = this.#options;
    const request = decodeMessage(bytes);
    const { avps, command } = request;
    const sender = hostIn(avps, "originHost");
    const caller = peer ?? { originHost: sender, relay: false };
    requireService(caller, SERVICE_OF[command] ?? "location", sender);
    const plmn = avps.visitedPlmnId && networkIn(avps).plmn;
    if (plmn) requireNetwork(caller, plmn);
    if (this.#routes.size >= MAX_MMES) this.#routes.clear();
    if (!sameHost(sender, caller.originHost)) this.#routes.set(sender.toLowerCase(), caller.originHost);

    const onward = (): Buffer => forwarded(bytes, avps, identity, caller.originHost, home.realm);
    const imsi = avps.userName;
    if (plmn && imsi && isImsi(imsi) && avps.sessionId !== undefined) {
      let local: Avps | undefined;
      if (command === Command.authenticationInformation) local = yield* this.#vectors(plmn, imsi, avps);
      else if (command === Command.updateLocation) local = yield* this.#location(plmn, imsi, avps, onward);
      if (local) return answerTo(request, identity, local);
    }
    if (imsi && command !== Command.authenticationInformation) yield* this.#reports.deliver(imsi);
    const answer = yield* relay(home, onward());
    this.counters.relayed++;
    return changesRealm(avps, identity, home.realm) ? asOwn(answer, identity) : answer;
  }

  /** Undefined where home must answer. */
  *#vectors(plmn: string, imsi: string, avps: Avps): Role<Avps | undefined> {
    const stocks = this.#stocks;
    const { requestedEutranAuthenticationInfo: eutran, requestedUtranGeranAuthenticationInfo: utran } = avps;
    if (eutran?.reSynchronizationInfo || utran?.reSynchronizationInfo) {
      stocks.empty(imsi);
      yield* stocks.commit();
      return undefined;
    }
    const restocker = this.#restockerOf(plmn);
    if (!restocker || !eutran || utran || this.#options.home.mayBeMuster === false) return undefined;
    let held = yield* restocker.stockOf(imsi);
    if (held?.vectors.length === 0) {
      try {
        yield* restocker.refill(held);
      } catch (error) {
        const message = `the edge has used up its vectors for IMSI ${imsi}, and can get no more: ${messageOf(error)}`;
        throw new DiameterError(ExperimentalResult.authenticationDataUnavailable, message, { experimental: true });
      }
      held = stocks.of(plmn, imsi);
    }
    if (!held?.vectors.length) return undefined;
    // One, however many were asked for (TS 29.272 clause 5.2.3.1.3 allows fewer): the stock then lasts longest.
    const vector = held.vectors.shift() as EpsVector;
    stocks.set(plmn, imsi, held);
    restocker.took(held);
    yield* stocks.commit();
    this.counters.vectors++;
    return { authenticationInfo: { eutranVector: [{ itemNumber: 1, ...vector }] } };
  }

  *#location(plmn: string, imsi: string, avps: Avps, onward: () => Buffer): Role<Avps | undefined> {
    const held = this.#stocks.of(plmn, imsi);
    const group = held && this.#stocks.group(plmn, held.gid);
    if (!group) return undefined;
    this.#reports.add(imsi, {
      request: onward(),
      host: hostIn(avps, "originHost"),
      realm: hostIn(avps, "originRealm"),
    });
    yield* this.#stocks.commit();
    this.counters.locations++;
    return { ulaFlags: ULA_FLAGS, subscriptionData: subscriptionData(group.profile, held.profile) };
  }

  *#fromHome(bytes: Buffer): Role<Buffer> {
    const { identity } = this.#options;
    const { avps } = decodeMessage(bytes);
    const { destinationHost = identity.originHost } = avps;
    if (sameHost(destinationHost, identity.originHost)) {
      const take = (roster: Roster): void => {
        for (const [plmn, restocker] of this.#restockers) {
          // A roster is for one network, and does not say which. With several, each asks for its own.
          if (!this.#stocks.group(plmn, roster.gid)) continue;
          if (this.#restockers.size === 1 || roster.protocols.length > 0) restocker.apply(roster);
          else restocker.doubt(roster.gid);
        }
      };
      return yield* answerHome(bytes, identity, this.#enterprise, {
        roster: (roster) => wait<void>((done): undefined => void done(take(roster))),
        reset: () => this.#reconnected(),
      });
    }
    const answer = yield* relay(
      this.#peerFor(destinationHost),
      forwarded(bytes, avps, identity, hostIn(avps, "originHost")),
    );
    this.counters.relayed++;
    return answer;
  }

  #peerFor(host: string): Peer {
    const names = [host, this.#routes.get(host.toLowerCase()) ?? host];
    const peer = this.#options.peers().find(({ originHost }) => names.some((name) => sameHost(name, originHost)));
    if (!peer) throw new DiameterError(ResultCode.unableToDeliver, `${host} is not connected to the edge`);
    return peer;
  }

  #cancel(imsi: string, mme: Report, cause: Cancellation["cause"]): void {
    if (cause === "withdrawn") this.#stocks.drop(imsi);
    const failed = (error: unknown): void =>
      this.#log.warn({ imsi, mme: mme.host, cause: messageOf(error) }, "a CLR was not answered");
    try {
      this.#peerFor(mme.host).request(
        cancelLocation(this.#writer, imsi, mme, cause),
        (error) => error && failed(error),
      );
    } catch (error) {
      failed(error);
    }
  }

  #restockerOf(plmn: string): Restocker | undefined {
    if (!this.#restockers.has(plmn) && this.#restockers.size < MAX_NETWORKS && /^\d{5,6}$/.test(plmn)) {
      const { env, identity, home: link } = this.#options;
      const enterprise = this.#enterprise;
      const writer = this.#writer;
      const stocks = this.#stocks;
      const home = new HomeClient({ link, env, identity, enterprise, writer, snId: encodePlmn(plmn) });
      this.#restockers.set(plmn, new Restocker({ env, plmn, home, stocks }));
    }
    return this.#restockers.get(plmn);
  }
}
