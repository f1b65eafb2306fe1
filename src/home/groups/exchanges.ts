import { type Caller, requireNetwork } from "../../access/caller.ts";
import type { Env } from "../../core/env.ts";
import type { EpsVector } from "../../crypto/vector.ts";
import type { GroupIo, HomeIo, Protocol, Resync } from "../../protocols/protocol.ts";
import { protocols, repairSwitch, standardProtocol, type Unrepaired } from "../../protocols/registry.ts";
import { Watch } from "../../protocols/shared/roster.ts";
import { Discover, Restock } from "../../protocols/shared/stock.ts";
import type { Store } from "../../store/store.ts";
import { type Avps, ResultCode } from "../../wire/diameter/dictionary.ts";
import { DiameterError } from "../../wire/diameter/error.ts";
import { type Exchange, operationOf } from "../../wire/diameter/exchange.ts";
import { hostIn, networkIn } from "../../wire/diameter/s6a.ts";
import { type Auc, unknownSubscriber } from "../authentication.ts";
import { requireAllowed, requireGroup } from "../policy.ts";
import { StockIssuer } from "./stock.ts";
import { GroupViews } from "./views.ts";
import type { Watcher, Watchers } from "./watchers.ts";

interface Parts {
  store: Store;
  env: Env;
  auc: Auc;
  watchers: Watchers;
  enterprise: number;
  unrepaired: Unrepaired | undefined;
}

/** Who asks, and what the role turned out to be asked about. */
interface Asking extends Watcher {
  snId: Buffer;
  gid?: number;
  imsi?: string;
}

interface Route {
  /** For the log of grants. */
  protocol: string;
  exchange: Exchange;
  answer(request: object, asking: Asking): Promise<object>;
}

/** A request's plain fields, and the lengths of its lists. Octets may be secret, so they are left out. */
function scopeOf(request: object): string {
  const fields = Object.entries(request).filter(([name]) => name !== "gid");
  return fields
    .map(([name, value]): [string, unknown] => [name, Array.isArray(value) ? value.length : value])
    .filter(([, value]) => value !== undefined && typeof value !== "object")
    .map((field) => field.join("="))
    .join(" ");
}

/** Answers Muster's own exchanges: the protocols' home roles, and what edges and watchers ask. */
export class Exchanges {
  /** Grants made, by protocol. */
  readonly granted = new Map<string, number>();
  readonly #routes = new Map<number, Route>();
  readonly #parts: Parts;
  readonly #views: GroupViews;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#views = new GroupViews(parts.store, parts.env, parts.unrepaired);
    for (const protocol of protocols) {
      for (const handler of protocol.home?.handlers ?? []) {
        this.#route(protocol, handler.exchange, (request, asking) =>
          handler.answer(this.#homeIo(protocol, asking), request),
        );
      }
    }
    const issuer = new StockIssuer(parts.store, parts.auc, parts.watchers);
    this.#route(standardProtocol, Watch, ({ gid }, asking) => parts.watchers.watch(gid, asking));
    this.#route(standardProtocol, Discover, (request, asking) => issuer.discover(request, asking));
    this.#route(standardProtocol, Restock, (request, asking) => issuer.restock(request, asking));
  }

  /** A grant is in the log before it leaves. */
  async answer(avps: Avps, caller: Caller): Promise<Avps> {
    const { store, env, enterprise } = this.#parts;
    const route = this.#routes.get(operationOf(avps.other, enterprise) ?? 0);
    if (!route) {
      throw new DiameterError(ResultCode.commandUnsupported, `no such exchange under enterprise number ${enterprise}`);
    }
    const { protocol, exchange } = route;
    const origin = { originHost: hostIn(avps, "originHost"), originRealm: hostIn(avps, "originRealm") };
    const asking: Asking = { ...networkIn(avps), ...origin, via: caller.originHost };
    requireNetwork(caller, asking.plmn);
    const request = exchange.request.decode(avps.other, enterprise);
    const answer = await route.answer(request, asking);
    const { gid, imsi, originHost, plmn } = asking;
    if (exchange.kind === "grant" && gid !== undefined) {
      const what = { protocol, exchange: exchange.name, scope: scopeOf({ imsi, ...request }) };
      await store.logGrant({ at: env.now(), gid, originHost, peer: caller.originHost, plmn, ...what });
      this.granted.set(protocol, (this.granted.get(protocol) ?? 0) + 1);
    }
    return { other: exchange.answer.encode(answer, enterprise) };
  }

  /** Drops what was derived from a group, whose members' keys may have changed. */
  forget(gid?: number): void {
    this.#views.forget(gid);
  }

  #route<Q, A>({ name }: Protocol, exchange: Exchange<Q, A>, answer: (request: Q, asking: Asking) => Promise<A>): void {
    this.#routes.set(exchange.operation, { protocol: name, exchange, answer } as unknown as Route);
  }

  #homeIo(protocol: Protocol, asking: Asking): HomeIo<unknown> {
    const { store, env, auc, unrepaired } = this.#parts;
    const { snId, plmn, originHost } = asking;
    const group = async (gid: number): Promise<GroupIo<unknown>> => {
      const found = await requireGroup(store, gid);
      requireAllowed(found, protocol, plmn);
      asking.gid = gid;
      this.#parts.watchers.add(gid, asking);
      return this.#views.of(found, protocol);
    };
    return {
      snId,
      group,
      directory: this.#views.records(protocol),
      now: (): number => env.now(),
      random: env.random,
      repaired: repairSwitch(protocol, unrepaired),
      async groupOf(imsi: string): ReturnType<HomeIo<unknown>["groupOf"]> {
        const subscriber = await store.subscriber(imsi);
        if (!subscriber?.enabled || !subscriber.group) throw unknownSubscriber(imsi);
        const { gid, slot } = subscriber.group;
        asking.imsi = imsi;
        return { group: await group(gid), member: { imsi, slot, key: subscriber.key, sqn: subscriber.sqn } };
      },
      vector: async (imsi: string, resync?: Resync): Promise<EpsVector> =>
        (await auc.vectors({ imsi, snId, originHost, count: 1, resync })).vectors[0] as EpsVector,
    };
  }
}
