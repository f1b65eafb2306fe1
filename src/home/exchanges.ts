import type { Env } from "../core/env.ts";
import type { EpsVector } from "../crypto/vector.ts";
import type { GroupIo, Handler, HomeIo, Protocol, Resync } from "../protocols/protocol.ts";
import { protocols, repairSwitch, type Unrepaired } from "../protocols/registry.ts";
import type { Store } from "../store/store.ts";
import { type Avps, ResultCode } from "../wire/diameter/dictionary.ts";
import { DiameterError } from "../wire/diameter/error.ts";
import { operationOf } from "../wire/diameter/exchange.ts";
import { required } from "../wire/diameter/failures.ts";
import { networkIn } from "../wire/diameter/s6a.ts";
import { type Caller, requireNetwork } from "./caller.ts";
import { GroupViews, requireAllowed, requireGroup } from "./groups.ts";
import { type Auc, unknownSubscriber } from "./vectors.ts";

interface Parts {
  store: Store;
  env: Env;
  auc: Auc;
  enterprise: number;
  unrepaired: Unrepaired | undefined;
}

/** Who asks, and what the role turned out to be asked about. */
interface Asking {
  snId: Buffer;
  plmn: string;
  originHost: string;
  gid?: number;
  imsi?: string;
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

/** Runs the protocols' home roles. */
export class Exchanges {
  /** Grants made, by protocol. */
  readonly granted = new Map<string, number>();
  private readonly handlers = new Map<number, [Protocol, Handler<unknown>]>();
  private readonly parts: Parts;
  private readonly views: GroupViews;

  constructor(parts: Parts) {
    this.parts = parts;
    this.views = new GroupViews(parts.store, parts.env, parts.unrepaired);
    for (const protocol of protocols) {
      for (const handler of protocol.home?.handlers ?? []) {
        this.handlers.set(handler.exchange.operation, [protocol, handler]);
      }
    }
  }

  /** A grant is in the log before it leaves. */
  async answer(avps: Avps, caller: Caller): Promise<Avps> {
    const { store, env, enterprise } = this.parts;
    const [protocol, handler] = this.handlers.get(operationOf(avps.other, enterprise) ?? 0) ?? [];
    if (!protocol || !handler) {
      throw new DiameterError(ResultCode.commandUnsupported, `no such exchange under enterprise number ${enterprise}`);
    }
    const { exchange } = handler;
    const asking: Asking = { ...networkIn(avps), originHost: required(avps, "originHost") };
    requireNetwork(caller, asking.plmn);
    const request = exchange.request.decode(avps.other, enterprise);
    const answer = await handler.answer(this.homeIo(protocol, asking), request);
    const { gid, imsi, originHost, plmn } = asking;
    if (exchange.kind === "grant" && gid !== undefined) {
      const what = { protocol: protocol.name, exchange: exchange.name, scope: scopeOf({ imsi, ...request }) };
      await store.logGrant({ at: env.now(), gid, originHost, peer: caller.originHost, plmn, ...what });
      this.granted.set(protocol.name, (this.granted.get(protocol.name) ?? 0) + 1);
    }
    return { other: exchange.answer.encode(answer, enterprise) };
  }

  /** Drops what was derived from a group, whose members' keys may have changed. */
  forget(gid?: number): void {
    this.views.forget(gid);
  }

  private homeIo(protocol: Protocol, asking: Asking): HomeIo<unknown> {
    const { store, env, auc, unrepaired } = this.parts;
    const { snId, plmn, originHost } = asking;
    const group = async (gid: number): Promise<GroupIo<unknown>> => {
      const found = await requireGroup(store, gid);
      requireAllowed(found, protocol, plmn);
      asking.gid = gid;
      return this.views.of(found, protocol);
    };
    return {
      snId,
      group,
      directory: this.views.records(protocol),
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
