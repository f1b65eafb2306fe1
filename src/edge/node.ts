import { type Caller, requireNetwork, requireService, type Service } from "../access/caller.ts";
import { sameHost } from "../core/address.ts";
import { BackgroundJobs } from "../core/background-jobs.ts";
import type { Env } from "../core/env.ts";
import { MusterError, messageOf } from "../core/errors.ts";
import { type Logger, silent } from "../core/log.ts";
import { background } from "../core/shared-calls.ts";
import { type Role, Task, toPromise } from "../core/task.ts";
import { proofOf } from "../protocols/shared/reports.ts";
import type { Roster } from "../protocols/shared/roster.ts";
import { locationAnswer, requireServable } from "../s6a/location-update.ts";
import { answerHome } from "../visited/from-home.ts";
import type { StateFile } from "../visited/state-file.ts";
import { StateTable } from "../visited/state-table.ts";
import { answerTo, errorAnswer, type Origin } from "../wire/diameter/answer.ts";
import { type DiameterMessage, decodeMessage, reportsSuccess } from "../wire/diameter/codec.ts";
import { type Avps, Command, ResultCode } from "../wire/diameter/dictionary.ts";
import { DiameterError } from "../wire/diameter/error.ts";
import { DEFAULT_ENTERPRISE, GROUP_COMMAND, operationOf } from "../wire/diameter/exchange.ts";
import { toDiameterError } from "../wire/diameter/failures.ts";
import type { Peer } from "../wire/diameter/peer.ts";
import { CancellationType, checkRequest, errorExtras, hostIn, networkIn, RequestWriter } from "../wire/diameter/s6a.ts";
import { VectorAnswers } from "../wire/diameter/vector-answers.ts";
import { decodePlmn, isImsi } from "../wire/identity.ts";
import type { HomeLink } from "../wire/link.ts";
import { Commits } from "./commits.ts";
import { type Mme, Mmes } from "./mmes.ts";
import type { Network } from "./network.ts";
import { Networks } from "./networks.ts";
import { noting } from "./refusals.ts";
import { asOwn, changesRealm, forwarded, relay } from "./relay.ts";
import { Reports } from "./reports.ts";
import { type FiveGOptions, SbiFront } from "./sbi/front.ts";
import { EntrustedKeys } from "./sbi/suci-keys.ts";
import { subscriptionOf } from "./subscription.ts";
import { Visitors } from "./visitors.ts";

// The edge works towards one state: every member of every group that it serves has current stock.
//
//   node.ts         answers each request from stock, or passes it on byte for byte (relay.ts)
//   network.ts      one serving network: finds its groups, follows their rosters, and hands out stock
//   group-stock.ts  judges what is held (stock.ts) against the roster, and says what is missing
//   restocker.ts    one loop for each group, which fetches what is missing
//   reports.ts      the location updates that were answered here, until home has them
//   visitors.ts     where each subscriber is; mmes.ts tells an MME that one has moved
//   sbi/            the 5G services, on the same stock and reports

const FLUSH_MS = 200;
const TICK_MS = 1000;
/** Only entries of the first release expire. */
const SWEEP_ENTRIES = 100;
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
  /** Groups to stock before any member comes, each in one serving network. */
  warm?: readonly { name: string; plmn: string }[] | undefined;
  /** Serve 5G too. */
  fiveG?: FiveGOptions | undefined;
  stateFile?: StateFile | undefined;
  enterprise?: number | undefined;
  log?: Logger | undefined;
}

const senderIn = (avps: Avps): Mme => ({ host: hostIn(avps, "originHost"), realm: hostIn(avps, "originRealm") });

function isResync({
  requestedEutranAuthenticationInfo: eutran,
  requestedUtranGeranAuthenticationInfo: utran,
}: Avps): boolean {
  return !!(eutran?.reSynchronizationInfo || utran?.reSynchronizationInfo);
}

/** The proxy between stock MMEs and home, without sockets or a clock of its own. */
export class EdgeNode {
  readonly counters = { vectors: 0, locations: 0, relayed: 0, refused: 0 };
  readonly table: StateTable;
  readonly sbi: SbiFront | undefined;
  readonly #options: EdgeNodeOptions;
  readonly #enterprise: number;
  readonly #log: Logger;
  readonly #jobs: BackgroundJobs;
  readonly #commits: Commits;
  readonly #reports: Reports;
  readonly #visitors: Visitors;
  readonly #mmes: Mmes;
  readonly #networks: Networks;
  readonly #vectorAnswers: VectorAnswers;

  constructor(options: EdgeNodeOptions) {
    const { env, home, identity, stateFile, fiveG, warm = [], enterprise = DEFAULT_ENTERPRISE, log = silent } = options;
    const table = new StateTable(env, stateFile);
    this.table = table;
    this.#options = options;
    this.#enterprise = enterprise;
    this.#log = log;
    this.#vectorAnswers = new VectorAnswers(identity);
    const writer = new RequestWriter(identity, env.now());
    this.#commits = new Commits(env, table);
    this.#visitors = new Visitors(table);
    const peers = (): readonly Peer[] => (this.sbi ? [this.sbi.peer, ...options.peers()] : options.peers());
    this.#mmes = new Mmes({ env, table, peers, writer });
    const unknown = (imsi: string, mme: Mme): void => {
      this.#networks.drop(imsi, "all");
      this.#mmes.cancel(imsi, mme, "withdrawn");
    };
    this.#reports = new Reports({ env, home, table, enterprise, log, unknown });
    const shared = { env, log, table, commits: this.#commits };
    this.#networks = new Networks({
      ...{ ...shared, warm, plmn: fiveG?.plmn ?? "", with5g: fiveG ? true : undefined },
      client: { link: home, identity, enterprise, writer },
    });
    const site = {
      ...{ ...shared, identity, counters: this.counters, networks: this.#networks },
      ...{ visitors: this.#visitors, reports: this.#reports, mmes: this.#mmes },
      homeRealm: (): string => home.realm ?? identity.originRealm,
    };
    this.sbi = fiveG && new SbiFront(site, fiveG);
    if (!this.sbi) new EntrustedKeys(table, log).replace([]);
    this.#jobs = new BackgroundJobs(env, log);
    this.#jobs.every(FLUSH_MS, (): void => table.flush());
    this.#jobs.every(FLUSH_MS, (): void => stateFile?.tidy?.());
    this.#jobs.every(TICK_MS, (): void => {
      for (const network of this.#networks.all) network.tick();
      this.sbi?.tick();
      this.#mmes.retry();
      this.#reports.retry();
      table.sweep(SWEEP_ENTRIES);
    });
    home.listen?.((request) => toPromise(this.handleHome(request)), this.#reconnected.bind(this));
    this.#networks.start();
    this.sbi?.tick();
    background(this.#reports.deliverAll());
  }

  get unreported(): number {
    return this.#reports.size;
  }

  /** Members of the groups that it serves for which it has no vector to give, counted in each serving network. */
  get lacking(): number {
    return this.#networks.all.reduce((sum, network) => sum + network.lacking, 0);
  }

  /** An MME's request. It never throws: every failure becomes an error answer. */
  handle(request: Buffer, caller?: Caller): Role<Buffer> {
    return this.#answering(request, this.#fromMme(request, caller));
  }

  /** Home's request, for the edge or for an MME. It never throws. */
  handleHome(request: Buffer): Role<Buffer> {
    return this.#answering(request, this.#fromHome(request));
  }

  /** Resolves once home has every location update, or has failed to take one. */
  report(): Promise<void> {
    return new Promise((resolve): void => new Task(this.#reports.deliverAll(), () => resolve()).start());
  }

  stop(): void {
    this.#jobs.stop();
    this.sbi?.outbox.stop();
    for (const network of this.#networks.all) network.stop();
  }

  #reconnected(): void {
    for (const network of this.#networks.all) network.reconnected();
    this.sbi?.reconnected();
    background(this.#reports.deliverAll());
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
    const sender = senderIn(avps);
    const caller = peer ?? { originHost: sender.host, relay: false };
    requireService(caller, SERVICE_OF[command] ?? "location", sender.host);
    const plmn = avps.visitedPlmnId && networkIn(avps).plmn;
    if (plmn) requireNetwork(caller, plmn);
    this.#mmes.heard(sender, caller.originHost);

    const onward = (): Buffer => forwarded(bytes, avps, identity, caller.originHost, home.realm);
    const imsi = avps.userName && isImsi(avps.userName) ? avps.userName : undefined;
    const isAir = command === Command.authenticationInformation;
    const isUlr = command === Command.updateLocation;
    // A request with an operation is Muster's own, such as the report of another edge, and is for home.
    const isPlain = avps.sessionId !== undefined && operationOf(avps.other, this.#enterprise) === undefined;
    const network = plmn && (isAir || isUlr) && isPlain && home.mayBeMuster !== false && this.#networks.of(plmn);
    if (network && imsi) {
      checkRequest(request);
      const work = isAir ? this.#vector(network, imsi, request) : this.#location(network, imsi, request, onward);
      const local = yield* noting(network, imsi, work);
      if (local) return local;
    }
    if (imsi && !isAir) yield* this.#reports.deliver(imsi);
    if (imsi && isUlr) this.#mmes.uncancel(imsi, sender.host);
    const answer = yield* noting(network || undefined, imsi, relay(home, onward()));
    if (imsi && reportsSuccess(answer)) yield* this.#homeAccepted(imsi, request);
    this.counters.relayed++;
    return changesRealm(avps, identity, home.realm) ? asOwn(answer, identity) : answer;
  }

  /** Undefined where home must answer. */
  *#vector(network: Network, imsi: string, air: DiameterMessage): Role<Buffer | undefined> {
    const { avps } = air;
    if (isResync(avps) || !avps.requestedEutranAuthenticationInfo || avps.requestedUtranGeranAuthenticationInfo) return;
    // One, however many were asked for (TS 29.272 clause 5.2.3.1.3 allows fewer): the stock then lasts longest.
    const vector = yield* network.vector(imsi);
    if (!vector) return undefined;
    this.#visitors.challenged(imsi, proofOf(vector));
    yield* this.#commits.shared();
    this.counters.vectors++;
    return this.#vectorAnswers.to(air, [vector]);
  }

  *#location(network: Network, imsi: string, ulr: DiameterMessage, onward: () => Buffer): Role<Buffer | undefined> {
    const profiles = yield* network.profiles(imsi);
    if (!profiles) return undefined;
    const { profile, told } = subscriptionOf(profiles[0], profiles[1]);
    requireServable(ulr.avps, profile);
    const mme = senderIn(ulr.avps);
    const { proof, mme: old = this.#reports.waitingAt(imsi) } = this.#visitors.of(imsi) ?? {};
    const stays = !!old && sameHost(old.host, mme.host);
    const isRepeat = this.#visitors.isRepeat(imsi, ulr);
    if (!isRepeat) {
      this.#reports.add(imsi, { host: mme.host, realm: mme.realm, request: onward(), proof, told });
      this.#visitors.arrived(imsi, mme, ulr);
      this.#mmes.uncancel(imsi, mme.host);
      // Home may be out of reach, and may never hear of that MME.
      if (old && !stays) this.#mmes.cancel(imsi, old, "moved");
    }
    yield* this.#commits.shared();
    // The MME gets its first answer again, and is then told once more that the device has moved on.
    if (isRepeat && !stays) this.#mmes.cancel(imsi, mme, "moved");
    this.counters.locations++;
    return answerTo(ulr, this.#options.identity, locationAnswer(ulr.avps, profile));
  }

  *#homeAccepted(imsi: string, request: DiameterMessage): Role<void> {
    const { command, avps } = request;
    const visitors = this.#visitors;
    if (command === Command.authenticationInformation) {
      visitors.challenged(imsi, undefined);
      // Only now, since anyone on the air can send a false AUTS.
      if (isResync(avps)) this.#networks.drop(imsi, "vectors");
    } else if (command === Command.updateLocation && visitors.of(imsi) && !visitors.isRepeat(imsi, request)) {
      visitors.arrived(imsi, senderIn(avps), request);
    }
    if (visitors.of(imsi)) yield* this.#commits.shared();
  }

  *#fromHome(bytes: Buffer): Role<Buffer> {
    const { identity } = this.#options;
    const { avps, command } = decodeMessage(bytes);
    const { destinationHost: host = identity.originHost, userName: imsi = "" } = avps;
    if (sameHost(host, identity.originHost)) {
      const orders = { roster: this.#roster.bind(this), reset: this.#reset.bind(this) };
      return yield* answerHome(bytes, identity, this.#enterprise, orders);
    }
    const later = (code: number, why: string): Buffer => errorAnswer(bytes, identity, new DiameterError(code, why));
    const peer = this.#mmes.peerFor(host);
    if (!peer) return later(ResultCode.unableToDeliver, `${host} is not connected to the edge`);
    const isClr = command === Command.cancelLocation;
    if (isClr && avps.cancellationType === CancellationType.withdrawn) this.#networks.drop(imsi, "all");
    else if (isClr && this.#reports.waitsFor(imsi, host)) {
      // The device may have come back since. Once home has the report, it knows whether to ask again.
      return later(ResultCode.tooBusy, `a later location update of IMSI ${imsi} is on its way`);
    }
    if (command === Command.insertSubscriberData || command === Command.deleteSubscriberData)
      this.#networks.drop(imsi, "profile");
    const before = this.#visitors.of(imsi)?.mme;
    const answer = yield* relay(peer, forwarded(bytes, avps, identity, hostIn(avps, "originHost")));
    if (isClr && reportsSuccess(answer) && this.#visitors.of(imsi)?.mme === before) this.#visitors.left(imsi, host);
    this.counters.relayed++;
    return answer;
  }

  *#roster(roster: Roster): Role<void> {
    if (roster.snId) {
      yield* this.#networks.of(decodePlmn(roster.snId))?.pushed(roster) ?? [];
      return;
    }
    this.#log.warn({ gid: roster.gid }, "home is older than this edge, so new keys and profiles wait: upgrade home");
    this.#reconnected();
  }

  /** Home was restored from a backup. Its rosters void the stock, and the MMEs must register their devices again. */
  #reset(): void {
    this.#reconnected();
    this.#mmes.reset(this.#visitors.mmes());
    this.#commits.now();
  }
}
