import type { Env } from "../core/env.ts";
import { MusterError, messageOf } from "../core/errors.ts";
import { type Logger, silent } from "../core/log.ts";
import type { EpsVector } from "../crypto/vector.ts";
import type { Group } from "../protocols/group.ts";
import type { GroupIo, Handler, HomeIo, Protocol, Resync } from "../protocols/protocol.ts";
import { protocols, repairSwitch, standardProtocol, type Unrepaired } from "../protocols/registry.ts";
import type { Store } from "../store/store.ts";
import { answerTo, errorAnswer, type Identity } from "../wire/diameter/answer.ts";
import { type DiameterMessage, decodeMessage } from "../wire/diameter/codec.ts";
import { type Avps, Command, ResultCode } from "../wire/diameter/dictionary.ts";
import { DiameterError } from "../wire/diameter/error.ts";
import { DEFAULT_ENTERPRISE, GROUP_COMMAND, operationOf } from "../wire/diameter/exchange.ts";
import { required, toDiameterError } from "../wire/diameter/failures.ts";
import { decodePlmn, isImsi } from "../wire/identity.ts";
import { GroupViews, requireAllowed } from "./groups.ts";
import { Auc, unknownSubscriber } from "./vectors.ts";

/** The most vectors in one answer. */
const MAX_VECTORS = 32;

export interface HomeNodeOptions {
  store: Store;
  env: Env;
  identity: Identity;
  enterprise?: number | undefined;
  log?: Logger | undefined;
  unrepaired?: Unrepaired | undefined;
}

function resyncOf(info: Buffer | undefined): Resync | undefined {
  if (!info) return undefined;
  if (info.length !== 30)
    throw new DiameterError(ResultCode.invalidAvpValue, "Re-Synchronization-Info is not 30 octets");
  return { rand: info.subarray(0, 16), auts: info.subarray(16) };
}

function visitedPlmn(avps: Avps): Buffer {
  const snId = required(avps, "visitedPlmnId");
  if (snId.length !== 3) throw new DiameterError(ResultCode.invalidAvpValue, "Visited-PLMN-Id is not 3 octets");
  return snId;
}

/** The HSS without its sockets: a Diameter request in, its answer out. */
export class HomeNode {
  private readonly handlers = new Map<number, [Protocol, Handler<unknown>]>();
  private readonly options: HomeNodeOptions;
  private readonly auc: Auc;
  private readonly views: GroupViews;

  constructor(options: HomeNodeOptions) {
    this.options = options;
    this.auc = new Auc(options.store, options.env);
    this.views = new GroupViews(options.store, options.env, options.unrepaired);
    for (const protocol of protocols) {
      for (const handler of protocol.home?.handlers ?? []) {
        this.handlers.set(handler.exchange.operation, [protocol, handler]);
      }
    }
  }

  /** Never rejects: every failure becomes an error answer. */
  async handle(bytes: Buffer): Promise<Buffer> {
    const { identity, log = silent } = this.options;
    try {
      const request = decodeMessage(bytes);
      return answerTo(request, identity, await this.answer(request));
    } catch (error) {
      log[error instanceof MusterError ? "warn" : "error"]({ cause: messageOf(error) }, "request refused");
      return errorAnswer(bytes, identity, toDiameterError(error));
    }
  }

  private answer({ command, avps }: DiameterMessage): Promise<Avps> {
    if (command === Command.authenticationInformation) return this.authenticationInformation(avps);
    if (command === GROUP_COMMAND) return this.groupExchange(avps);
    throw new DiameterError(ResultCode.commandUnsupported, `command ${command} is not supported`);
  }

  private async authenticationInformation(avps: Avps): Promise<Avps> {
    const imsi = required(avps, "userName");
    if (!isImsi(imsi)) throw new MusterError("unknown-subscriber", "User-Name is not an IMSI");
    const snId = visitedPlmn(avps);
    const asked = required(avps, "requestedEutranAuthenticationInfo");
    const { subscriber, vectors } = await this.auc.vectors({
      imsi,
      snId,
      originHost: required(avps, "originHost"),
      count: Math.max(1, Math.min(asked.numberOfRequestedVectors ?? 1, MAX_VECTORS)),
      resync: resyncOf(asked.reSynchronizationInfo),
    });
    if (subscriber.group) requireAllowed(await this.group(subscriber.group.gid), standardProtocol, decodePlmn(snId));
    return { authenticationInfo: { eutranVector: vectors.map((vector, at) => ({ itemNumber: at + 1, ...vector })) } };
  }

  private async groupExchange(avps: Avps): Promise<Avps> {
    const enterprise = this.options.enterprise ?? DEFAULT_ENTERPRISE;
    const [protocol, handler] = this.handlers.get(operationOf(avps.other, enterprise) ?? 0) ?? [];
    if (!protocol || !handler) {
      throw new DiameterError(ResultCode.commandUnsupported, `no such exchange under enterprise number ${enterprise}`);
    }
    const request = handler.exchange.request.decode(avps.other, enterprise);
    const answer = await handler.answer(this.homeIo(protocol, avps), request);
    return { other: handler.exchange.answer.encode(answer, enterprise) };
  }

  private async group(gid: number): Promise<Group> {
    const group = await this.options.store.group(gid);
    if (!group) throw new MusterError("unknown-group", `there is no group ${gid}`);
    return group;
  }

  private homeIo(protocol: Protocol, avps: Avps): HomeIo<unknown> {
    const { store, env, unrepaired } = this.options;
    const snId = visitedPlmn(avps);
    const originHost = required(avps, "originHost");
    const group = async (gid: number): Promise<GroupIo<unknown>> => {
      const found = await this.group(gid);
      requireAllowed(found, protocol, decodePlmn(snId));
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
        return { group: await group(gid), member: { imsi, slot, key: subscriber.key, sqn: subscriber.sqn } };
      },
      vector: async (imsi: string, resync?: Resync): Promise<EpsVector> =>
        (await this.auc.vectors({ imsi, snId, originHost, count: 1, resync })).vectors[0] as EpsVector,
    };
  }
}
