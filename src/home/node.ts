import { type Caller, requireService, type Service } from "../access/caller.ts";
import type { Env } from "../core/env.ts";
import { MusterError, messageOf } from "../core/errors.ts";
import { type Logger, silent } from "../core/log.ts";
import type { Unrepaired } from "../protocols/registry.ts";
import type { Store } from "../store/store.ts";
import { answerTo, errorAnswer, type Origin } from "../wire/diameter/answer.ts";
import { type DiameterMessage, decodeMessage } from "../wire/diameter/codec.ts";
import { type Avps, Command, ResultCode } from "../wire/diameter/dictionary.ts";
import { DiameterError } from "../wire/diameter/error.ts";
import { DEFAULT_ENTERPRISE, GROUP_COMMAND } from "../wire/diameter/exchange.ts";
import { required, toDiameterError } from "../wire/diameter/failures.ts";
import type { Peer } from "../wire/diameter/peer.ts";
import { errorExtras, hostIn, RequestWriter } from "../wire/diameter/s6a.ts";
import { Auc } from "./authentication.ts";
import { Exchanges } from "./groups/exchanges.ts";
import { Watchers } from "./groups/watchers.ts";
import { Registrations } from "./registrations.ts";
import { Cancellations } from "./s6a/cancellations.ts";
import { S6aFront } from "./s6a/front.ts";

/** Realms that are named in the log, once each. */
const MAX_REALMS = 64;

export interface HomeNodeOptions {
  store: Store;
  env: Env;
  identity: Origin;
  enterprise?: number | undefined;
  log?: Logger | undefined;
  unrepaired?: Unrepaired | undefined;
}

export interface HomeStats {
  /** `command` is AIR, ULR, PUR, NOR, group or other; an experimental `result` starts with "3gpp-". */
  answers: { command: string; result: string; count: number }[];
  vectors: number;
  resyncs: number;
  /** By protocol. */
  grants: Record<string, number>;
  cancellations: number;
}

interface Route {
  name: string;
  service: Service;
  answer(avps: Avps, caller: Caller): Promise<Avps>;
  successes: number;
}

/** The HSS without its sockets: a Diameter request in, its answer out. */
export class HomeNode {
  readonly #options: HomeNodeOptions;
  readonly #log: Logger;
  readonly #auc: Auc;
  readonly #exchanges: Exchanges;
  readonly #watchers: Watchers;
  readonly #cancellations: Cancellations;
  readonly #routes = new Map<number, Route>();
  readonly #refusals = new Map<string, HomeStats["answers"][number]>();
  readonly #otherRealms = new Set<string>();
  /** The groups whose watchers are still to be told, and whether keys were replaced. */
  readonly #changed = new Map<number, boolean>();
  #lastNotice: number | undefined;

  constructor(options: HomeNodeOptions) {
    const { store, env, identity, enterprise = DEFAULT_ENTERPRISE, log = silent, unrepaired } = options;
    this.#options = options;
    this.#log = log;
    this.#auc = new Auc(store, env);
    const writer = new RequestWriter(identity, env.now());
    this.#watchers = new Watchers({ store, writer, enterprise, log });
    this.#exchanges = new Exchanges({ store, env, auc: this.#auc, watchers: this.#watchers, enterprise, unrepaired });
    this.#cancellations = new Cancellations({ store, env, log, writer });
    const s6a = new S6aFront(this.#auc, new Registrations(store, env));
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
    try {
      const request = decodeMessage(bytes);
      route = this.#routes.get(request.command);
      if (!route) throw new DiameterError(ResultCode.commandUnsupported, `command ${request.command} is not supported`);
      this.#checkAddressing(request);
      const sender = hostIn(request.avps, "originHost");
      const from = caller ?? { originHost: sender, relay: false };
      requireService(from, route.service, sender);
      const answer = answerTo(request, identity, await route.answer(request.avps, from));
      route.successes++;
      return answer;
    } catch (error) {
      const refusal = toDiameterError(error);
      const command = route?.name ?? "other";
      const result = `${refusal.experimental ? "3gpp-" : ""}${refusal.resultCode}`;
      const tally = this.#refusals.get(command + result) ?? { command, result, count: 0 };
      tally.count++;
      this.#refusals.set(command + result, tally);
      const fields = { command, result, peer: caller?.originHost, cause: messageOf(error) };
      this.#log[error instanceof MusterError ? "warn" : "error"](fields, "request refused");
      return errorAnswer(bytes, identity, refusal, errorExtras(bytes));
    }
  }

  /** Acts on what has changed in the store, whichever process changed it. The first call only notes where that is. */
  async follow(peers: readonly Peer[]): Promise<void> {
    const { store } = this.#options;
    this.#lastNotice ??= await store.lastNoticeId();
    const changed = this.#changed;
    for (const { id, gid, rekeyed = false, cancelled = [] } of await store.notices(this.#lastNotice)) {
      if (id !== this.#lastNotice + 1) {
        this.#exchanges.forget();
        for (const watched of this.#watchers.groups) changed.set(watched, true);
      } else if (gid !== undefined) {
        this.#exchanges.forget(gid);
        changed.set(gid, changed.get(gid) || rekeyed);
      }
      for (const cancellation of cancelled) this.#cancellations.add(cancellation);
      this.#lastNotice = id;
    }
    for (const [gid, rekeyed] of changed) {
      await this.#watchers.push(gid, rekeyed, peers);
      changed.delete(gid);
    }
    await this.#cancellations.deliver(peers);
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
      grants: Object.fromEntries(this.#exchanges.granted),
      cancellations: this.#cancellations.sent,
    };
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
