import { type Caller, requireService, type Service } from "../access/caller.ts";
import type { Env } from "../core/env.ts";
import { MusterError, messageOf } from "../core/errors.ts";
import { type Logger, silent } from "../core/log.ts";
import type { Unrepaired } from "../protocols/registry.ts";
import { type AuthenticationStats, Authentications } from "../sbi/authentication.ts";
import type { Callbacks } from "../sbi/callbacks.ts";
import type { SbiRoute } from "../sbi/listener.ts";
import { policyRoutes } from "../sbi/policy.ts";
import { sdmRoutes } from "../sbi/sdm.ts";
import { uecmRoutes } from "../sbi/uecm.ts";
import type { Store } from "../store/store.ts";
import { answerTo, errorAnswer, type Origin } from "../wire/diameter/answer.ts";
import { type DiameterMessage, decodeMessage } from "../wire/diameter/codec.ts";
import { type Avps, Command, ResultCode } from "../wire/diameter/dictionary.ts";
import { DiameterError } from "../wire/diameter/error.ts";
import { DEFAULT_ENTERPRISE, GROUP_COMMAND } from "../wire/diameter/exchange.ts";
import { required, toDiameterError } from "../wire/diameter/failures.ts";
import { checkRequest, errorExtras, hostIn, RequestWriter } from "../wire/diameter/s6a.ts";
import { isImsi } from "../wire/identity.ts";
import { Auc } from "./authentication.ts";
import { Courier, eitherCarrier } from "./courier.ts";
import { Exchanges } from "./groups/exchanges.ts";
import { RosterWriter } from "./groups/rosters.ts";
import { Recorder } from "./history/recorder.ts";
import { Registrations } from "./registrations.ts";
import { S6aCarrier } from "./s6a/carrier.ts";
import { S6aFront } from "./s6a/front.ts";
import { Resets } from "./s6a/resets.ts";
import type { Link } from "./s6a/routes.ts";
import { Routes } from "./s6a/routes.ts";
import { SbiCarrier } from "./sbi/carrier.ts";
import { homeProfiles, homeRegistry } from "./sbi/registry.ts";
import { homeVectors } from "./sbi/vectors.ts";
import { SuciKeys } from "./suci-keys.ts";

// How home's parts fit:
//
//   authentication.ts, registrations.ts, policy.ts   the logic, in home's own words
//   history/                                         notes what happens to each subscriber, and puts it in words
//   courier.ts                                       sends nodes what the store says they must learn
//   s6a/                                             translates to and from S6a, and finds a route to each node
//   sbi/                                             the same for 5G
//   groups/                                          runs the protocols' home roles, and makes rosters and stock
//   node.ts, server.ts                               hand each request to its part, without sockets and with them

/** Realms that are named in the log, once each. */
const MAX_REALMS = 64;

export interface HomeNodeOptions {
  store: Store;
  env: Env;
  identity: Origin;
  enterprise?: number | undefined;
  log?: Logger | undefined;
  unrepaired?: Unrepaired | undefined;
  /** For 5G. Without it, what waits for a 5G core is left to another process. */
  callbacks?: Callbacks | undefined;
  /** False leaves out the 5G policy service. */
  policy?: boolean | undefined;
  /** Whether to keep subscribers' histories. `HomeNode.history` must then be told to write. */
  history?: boolean | undefined;
}

export interface HomeStats {
  /** `command` is AIR, ULR, PUR, NOR, group or other; an experimental `result` starts with "3gpp-". */
  answers: { command: string; result: string; count: number }[];
  vectors: number;
  resyncs: number;
  authentications5g: AuthenticationStats;
  /** By protocol. */
  grants: Record<string, number>;
  cancellations: number;
  /** Deliveries, by kind. */
  delivered: Record<string, number>;
  unsupported: Record<string, number>;
}

/** How often home looks for enrolments whose time is up. Each look that finds some costs their groups' nodes a roster. */
const EXPIRY_MS = 10_000;

interface Route {
  name: string;
  service: Service;
  /** Resolves to the answer's own AVPs, or to the whole answer. */
  answer(avps: Avps, caller: Caller, request: DiameterMessage): Promise<Avps | Buffer>;
  successes: number;
}

/** The HSS without its sockets: a Diameter request in, its answer out. */
export class HomeNode {
  readonly history: Recorder;
  readonly #options: HomeNodeOptions;
  readonly #log: Logger;
  #rootsCheckedAt = 0;
  readonly #auc: Auc;
  readonly #authentications: Authentications;
  readonly #udmRoutes: SbiRoute[];
  readonly #exchanges: Exchanges;
  readonly #courier: Courier;
  readonly #resets: Resets;
  readonly #ways = new Routes();
  readonly #routes = new Map<number, Route>();
  readonly #refusals = new Map<string, HomeStats["answers"][number]>();
  readonly #otherRealms = new Set<string>();

  constructor(options: HomeNodeOptions) {
    const { store, env, identity, enterprise = DEFAULT_ENTERPRISE, log = silent, unrepaired } = options;
    this.#options = options;
    this.#log = log;
    const history = new Recorder(options.history ? store.histories : undefined, env);
    this.history = history;
    this.#auc = new Auc(store, env, history);
    this.#authentications = new Authentications(homeVectors(this.#auc, new SuciKeys(store, env)), env);
    const writer = new RequestWriter(identity, env.now());
    const rosters = new RosterWriter(store, env);
    const registrations = new Registrations(store, env, log, history);
    this.#exchanges = new Exchanges({ store, env, auc: this.#auc, rosters, registrations, enterprise, unrepaired });
    this.#resets = new Resets(store);
    const stateId = (): number => this.stateId;
    const diameter = new S6aCarrier({ store, routes: this.#ways, rosters, writer, enterprise, stateId });
    const { callbacks, policy = true } = options;
    const profiles = homeProfiles(store);
    const udm = callbacks && { profiles, registry: homeRegistry(store, registrations, history), callbacks };
    this.#udmRoutes = udm ? [...uecmRoutes(udm), ...sdmRoutes(udm), ...(policy ? policyRoutes(profiles) : [])] : [];
    const carrier = callbacks ? eitherCarrier(new SbiCarrier(store, profiles, callbacks), diameter) : diameter;
    this.#courier = new Courier({
      deliveries: store.deliveries,
      carrier,
      env,
      log,
      onDelivered: (each) => history.delivered(each),
    });
    const s6a = new S6aFront(this.#auc, registrations, enterprise, identity);
    const route = (command: number, name: string, service: Service, answer: Route["answer"]): void =>
      void this.#routes.set(command, { name, service, answer, successes: 0 });
    route(Command.authenticationInformation, "AIR", "vectors", s6a.authenticationInformation.bind(s6a));
    route(Command.updateLocation, "ULR", "location", s6a.updateLocation.bind(s6a));
    route(Command.purgeUe, "PUR", "location", s6a.purgeUe.bind(s6a));
    route(Command.notify, "NOR", "location", s6a.notify.bind(s6a));
    route(GROUP_COMMAND, "group", "grants", this.#exchanges.answer.bind(this.#exchanges));
  }

  /** Never rejects: every failure becomes an error answer. Without a `caller`, the sender is trusted. */
  async handle(bytes: Buffer, caller?: Caller): Promise<Buffer> {
    const { identity } = this.#options;
    let route: Route | undefined;
    let avps: Avps | undefined;
    try {
      const request = decodeMessage(bytes);
      avps = request.avps;
      route = this.#routes.get(request.command);
      if (!route) throw new DiameterError(ResultCode.commandUnsupported, `command ${request.command} is not supported`);
      this.#checkAddressing(request);
      const sender = hostIn(request.avps, "originHost");
      const from = caller ?? { originHost: sender, relay: false };
      requireService(
        from,
        route.service === "grants" ? this.#exchanges.serviceFor(request.avps) : route.service,
        sender,
      );
      checkRequest(request);
      if (sender !== from.originHost) this.#heardThrough(request.avps, sender, from);
      const made = await route.answer(request.avps, from, request);
      const answer = Buffer.isBuffer(made) ? made : answerTo(request, identity, made);
      route.successes++;
      return answer;
    } catch (error) {
      const refusal = toDiameterError(error);
      const command = route?.name ?? "other";
      if ((command === "AIR" || command === "ULR") && avps?.userName && isImsi(avps.userName)) {
        this.history.refused(avps.userName, avps.originHost ?? "", error);
      }
      const result = `${refusal.experimental ? "3gpp-" : ""}${refusal.resultCode}`;
      const tally = this.#refusals.get(command + result) ?? { command, result, count: 0 };
      tally.count++;
      this.#refusals.set(command + result, tally);
      const fields = { command, result, peer: caller?.originHost, cause: messageOf(error) };
      this.#log[error instanceof MusterError ? "warn" : "error"](fields, "request refused");
      return errorAnswer(bytes, identity, refusal, errorExtras(bytes));
    }
  }

  /** The 5G services. */
  get sbiRoutes(): SbiRoute[] {
    return [...this.#authentications.routes, ...this.#udmRoutes];
  }

  get stateId(): number {
    return this.#resets.stateId;
  }

  /** Sends these peers what is due, whichever process made the change. Resolves to whether more is due at once. */
  async deliver(links: readonly Link[]): Promise<boolean> {
    this.#ways.connected(links);
    for (const { peer } of links) this.#resets.saw(peer.originHost, peer.originRealm, peer.originHost);
    await this.#resets.poll();
    await this.#expireRoots();
    return this.#courier.poll();
  }

  stop(): Promise<void> {
    return this.#courier.stop();
  }

  stats(): HomeStats {
    const successes = [...this.#routes.values()].map(({ name, successes }) => ({
      command: name,
      result: `${ResultCode.success}`,
      count: successes,
    }));
    return {
      answers: [...successes, ...this.#refusals.values()],
      vectors: this.#auc.issued,
      resyncs: this.#auc.resyncs,
      authentications5g: this.#authentications.stats(),
      grants: Object.fromEntries(this.#exchanges.granted),
      cancellations: this.#courier.counts.delivered.get("cancel") ?? 0,
      delivered: Object.fromEntries(this.#courier.counts.delivered),
      unsupported: Object.fromEntries(this.#courier.counts.unsupported),
    };
  }

  async #expireRoots(): Promise<void> {
    const { store, env } = this.#options;
    if (Math.abs(env.now() - this.#rootsCheckedAt) < EXPIRY_MS) return;
    if (!(await store.expireRoots())) this.#rootsCheckedAt = env.now();
  }

  #heardThrough(avps: Avps, sender: string, { originHost: via }: Caller): void {
    this.#ways.heard(sender, via);
    this.#resets.saw(sender, hostIn(avps, "originRealm"), via);
  }

  /** A request for another realm is served all the same: it reached this node, and a refusal would help nobody. */
  #checkAddressing({ avps }: DiameterMessage): void {
    required(avps, "sessionId");
    const { originRealm } = this.#options.identity;
    const { destinationRealm = originRealm, originHost } = avps;
    if (destinationRealm === originRealm || this.#otherRealms.has(destinationRealm)) return;
    if (this.#otherRealms.size >= MAX_REALMS || destinationRealm.length > 255) return;
    this.#otherRealms.add(destinationRealm);
    if (destinationRealm.toLowerCase() === originRealm.toLowerCase()) return;
    this.#log.warn(
      { originHost, destinationRealm, originRealm },
      "realm mismatch: a request's Destination-Realm is not this node's realm; see --origin-realm",
    );
  }
}
