import type { Service } from "../../access/caller.ts";
import { type Caller, requireNetwork } from "../../access/caller.ts";
import { sameHost } from "../../core/address.ts";
import type { Env } from "../../core/env.ts";
import { MusterError } from "../../core/errors.ts";
import { extended } from "../../core/extended.ts";
import type { EpsVector } from "../../crypto/vector.ts";
import type { GroupIo, HomeIo, Protocol, Resync } from "../../protocols/protocol.ts";
import { protocols, repairSwitch, standardProtocol, type Unrepaired } from "../../protocols/registry.ts";
import type { Cover } from "../../protocols/shared/cover.ts";
import { Challenge, Entrusted, Register, Subscription } from "../../protocols/shared/edge-5g.ts";
import { Begin, vocabulary as enrolment, Finish } from "../../protocols/shared/enrolment/messages.ts";
import { Incidents, Sessions } from "../../protocols/shared/reports.ts";
import { Locate, Watch } from "../../protocols/shared/roster.ts";
import { Discover, Restock, type Stock } from "../../protocols/shared/stock.ts";
import type { Store } from "../../store/store.ts";
import { type Avps, ResultCode } from "../../wire/diameter/dictionary.ts";
import { DiameterError } from "../../wire/diameter/error.ts";
import { type Exchange, operationOf, stampAvp } from "../../wire/diameter/exchange.ts";
import { networkIn } from "../../wire/diameter/s6a.ts";
import { type Auc, unknownSubscriber } from "../authentication.ts";
import { takeIncidents } from "../history/incidents.ts";
import { groupNamed, requireAllowed, requireGroup, requireRoaming } from "../policy.ts";
import type { Registrations } from "../registrations.ts";
import { senderOf } from "../s6a/sender.ts";
import { EdgeRequests } from "../sbi/edges.ts";
import { Enrolments } from "./enrolment.ts";
import type { RosterWriter } from "./rosters.ts";
import { takeSessions } from "./sessions.ts";
import type { Asker } from "./stock.ts";
import { StockIssuer, stockCover } from "./stock.ts";
import { GroupViews } from "./views.ts";

interface Parts {
  store: Store;
  env: Env;
  auc: Auc;
  rosters: RosterWriter;
  registrations: Registrations;
  enterprise: number;
  unrepaired: Unrepaired | undefined;
}

interface Route {
  /** For the log of grants. */
  protocol: string;
  exchange: Exchange;
  answer(request: object, asking: Asker, caller: Caller): Promise<object>;
  covers?(answer: object, request: object, asking: Asker): Cover | undefined | Promise<Cover | undefined>;
}

/** The exchanges that take the place of an AIR or a ULR. */
const SERVICE_OF = new Map<number | undefined, Service>([
  [Sessions.operation, "location"],
  [Incidents.operation, "location"],
  [Challenge.operation, "vectors"],
  [Subscription.operation, "location"],
  [Register.operation, "location"],
]);

/** A request's plain fields, and the lengths of its lists. Octets may be secret, so they are left out. */
function scopeOf(request: object): string {
  const fields = Object.entries(request).filter(([name]) => name !== "gid");
  return fields
    .map(([name, value]): [string, unknown] => [name, Array.isArray(value) ? value.length : value])
    .filter(([, value]) => value !== undefined && typeof value !== "object")
    .map((field) => field.join("="))
    .join(" ");
}

/** Answers Muster's own exchanges: the protocols' home roles, and what edges and serving nodes ask or report. */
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
        this.#route(
          protocol,
          handler.exchange,
          (request, asking) => handler.answer(this.#homeIo(protocol, asking), request),
          (answer, request, asking) => handler.covers?.(answer, request, this.#homeIo(protocol, asking)),
        );
      }
    }
    const enrolments = new Enrolments(parts, this.#views);
    this.#route(enrolment, Begin, (request, asking) => enrolments.begin(request, asking));
    this.#route(enrolment, Finish, (request, asking) => enrolments.finish(request, asking));
    const issuer = new StockIssuer(parts.store, parts.auc);
    this.#route(standardProtocol, Watch, ({ gid, since }, { node }) => parts.rosters.watch(gid, node, since));
    this.#route(standardProtocol, Sessions, (report, { node }, caller) => takeSessions(parts, report, node, caller));
    this.#route(standardProtocol, Incidents, (report, { node }) => takeIncidents(parts.auc.history, report, node.host));
    this.#route(standardProtocol, Locate, async ({ name }, { node }) => {
      const text = name.toString();
      if (!/^\P{C}{1,64}$/u.test(text)) throw new MusterError("unknown-group", "no group can have that name");
      const group = await groupNamed(parts.store, text);
      requireRoaming(group, node.plmn);
      return { gid: group.gid };
    });
    const stocked = ({ stock }: { stock?: Stock | undefined }): Cover | undefined => stockCover(stock, parts.env.now());
    this.#route(standardProtocol, Discover, (request, asking) => issuer.discover(request, asking), stocked);
    this.#route(standardProtocol, Restock, (request, asking) => issuer.restock(request, asking), stocked);
    const edges = new EdgeRequests(parts);
    this.#route(standardProtocol, Entrusted, (_, asking, caller) => edges.entrusted(asking, caller));
    this.#route(standardProtocol, Challenge, edges.challenge.bind(edges));
    this.#route(standardProtocol, Subscription, edges.subscription.bind(edges));
    this.#route(standardProtocol, Register, edges.register.bind(edges));
  }

  serviceFor(avps: Avps): Service {
    return SERVICE_OF.get(operationOf(avps.other, this.#parts.enterprise)) ?? "grants";
  }

  /** A grant is in the log, and its holder known, before it leaves. */
  async answer(avps: Avps, caller: Caller): Promise<Avps> {
    const { store, env, enterprise } = this.#parts;
    const route = this.#routes.get(operationOf(avps.other, enterprise) ?? 0);
    if (!route) {
      throw new DiameterError(ResultCode.commandUnsupported, `no such exchange under enterprise number ${enterprise}`);
    }
    const { protocol, exchange } = route;
    const { snId, plmn } = networkIn(avps);
    requireNetwork(caller, plmn);
    const asking: Asker = { snId, node: senderOf(avps, caller, plmn) };
    asking.direct = !avps.routeRecord?.length && sameHost(asking.node.host, caller.originHost);
    const request = exchange.request.decode(avps.other, enterprise);
    const answer = await route.answer(request, asking, caller);
    const other = exchange.answer.encode(answer, enterprise);
    const { stamp, imsi, node } = asking;
    if (!stamp) return { other };
    if (exchange.kind === "grant") {
      const what = { protocol, exchange: exchange.name, scope: scopeOf({ imsi, ...request }) };
      const record = { at: env.now(), gid: stamp.gid, originHost: node.host, peer: node.via, plmn, ...what };
      await store.logGrant(record, extended(stamp, { to: node }), await route.covers?.(answer, request, asking));
      this.granted.set(protocol, (this.granted.get(protocol) ?? 0) + 1);
    }
    return { other: [...other, stampAvp(stamp, enterprise)] };
  }

  #route<Q, A>(
    { name }: { name: string },
    exchange: Exchange<Q, A>,
    answer: (request: Q, asking: Asker, caller: Caller) => Promise<A>,
    covers?: (answer: A, request: Q, asking: Asker) => ReturnType<NonNullable<Route["covers"]>>,
  ): void {
    this.#routes.set(exchange.operation, { protocol: name, exchange, answer, covers } as unknown as Route);
  }

  #homeIo(protocol: Protocol, asking: Asker): HomeIo<unknown> {
    const { store, env, auc, unrepaired } = this.#parts;
    const { snId } = asking;
    const { plmn, host: originHost } = asking.node;
    const group = async (gid: number): Promise<GroupIo<unknown>> => {
      const found = await requireGroup(store, gid);
      requireAllowed(found, protocol, plmn);
      if (asking.stamp?.gid !== gid) asking.stamp = { gid, revision: found.revision };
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
        const first = await store.standing(imsi);
        if (!first?.group) throw unknownSubscriber(imsi);
        const { gid, revision } = first.group;
        const io = await group(gid);
        // The key must be no older than the revision that the answer bears.
        const standing = io.group.revision === revision ? first : await store.standing(imsi);
        if (!standing?.enabled || standing.group?.gid !== gid) throw unknownSubscriber(imsi);
        asking.imsi = imsi;
        return { group: io, member: standing.member };
      },
      vector: async (imsi: string, resync?: Resync): Promise<EpsVector> =>
        (await auc.vectors({ imsi, snId, originHost, count: 1, resync })).vectors[0] as EpsVector,
    };
  }
}
