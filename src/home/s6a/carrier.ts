import { sameHost } from "../../core/address.ts";
import { messageOf } from "../../core/errors.ts";
import type { Role } from "../../core/task.ts";
import { all, Task, wait } from "../../core/task.ts";
import { standardProtocol } from "../../protocols/registry.ts";
import { allows } from "../../protocols/shared/group.ts";
import { RosterPush } from "../../protocols/shared/roster.ts";
import { apnsFor, insertedData, withdrawalAvps } from "../../s6a/subscription-data.ts";
import type { Delivery, Target } from "../../store/deliveries.ts";
import { Why } from "../../store/deliveries.ts";
import type { Store } from "../../store/store.ts";
import { withdrawnFrom } from "../../subscription/changes.ts";
import { is5gNode } from "../../subscription/core-context.ts";
import { effectiveProfile } from "../../subscription/defaults.ts";
import { resultOf } from "../../wire/diameter/answer.ts";
import { salvageAvps } from "../../wire/diameter/codec.ts";
import type { Avps } from "../../wire/diameter/dictionary.ts";
import { Command, ExperimentalResult, ResultCode } from "../../wire/diameter/dictionary.ts";
import { GROUP_COMMAND } from "../../wire/diameter/exchange.ts";
import type { Peer } from "../../wire/diameter/peer.ts";
import { CancellationType, ClrFlags, type RequestWriter } from "../../wire/diameter/s6a.ts";
import type { Carrier, Outcome } from "../courier.ts";
import type { RosterWriter } from "../groups/rosters.ts";
import type { Route, Routes } from "./routes.ts";

interface Parts {
  store: Store;
  routes: Routes;
  rosters: RosterWriter;
  writer: RequestWriter;
  enterprise: number;
  stateId(): number;
}

type Message = [command: number, avps: Avps];
type Failure = Extract<Outcome, { delivered: false }>;
/** `astray`: the message did not get as far as the node, so another route may do better. */
type Result = (Failure & { astray: boolean }) | undefined;

function ask(peer: Peer, request: Buffer): Role<Buffer> {
  return wait<Buffer>((resume, fail): undefined => {
    peer.request(request, (error, answer): void => (answer ? resume(answer) : fail(error)));
  });
}

function resultIn(answer: Buffer, { kind, to }: Delivery, peer: Peer, guessed: boolean): Result {
  const avps = salvageAvps(answer);
  const { code, experimental } = resultOf(avps);
  const cause = `${avps.originHost} answered ${code}${avps.errorMessage ? `: ${avps.errorMessage}` : ""}`;
  const failure = (kind: Failure["kind"], astray: boolean = false): Result => ({
    delivered: false,
    cause,
    kind,
    astray,
  });
  const itself = sameHost(avps.originHost ?? "", to.host);
  if (guessed && !itself) return failure("passing", true);
  if (code === (experimental ? ExperimentalResult.userUnknown : ResultCode.success)) return undefined;
  const astray = code === ResultCode.unableToDeliver || code === ResultCode.realmNotServed;
  // A relay that is asked in its own name is no MME, and has nothing to reset.
  const unknownCommand =
    code === ResultCode.commandUnsupported ||
    code === ResultCode.applicationUnsupported ||
    (astray && kind === "reset" && sameHost(peer.originHost, to.host));
  if (unknownCommand && itself && kind !== "cancel") return failure("unsupported");
  return failure(code < 5000 ? "passing" : "refused", astray);
}

/** Turns deliveries into CLR, IDR, DSR, Reset and Roster-Push, and sends each by the first route that gets there. */
export class S6aCarrier implements Carrier {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  reaches(to: Target): boolean {
    return !is5gNode(to.host) && this.#parts.routes.to(to).length > 0;
  }

  async prepare(delivery: Delivery): ReturnType<Carrier["prepare"]> {
    const { to } = delivery;
    const roster = delivery.kind === "roster" ? await this.#parts.rosters.forDelivery(delivery) : undefined;
    const messages: Message[] = roster
      ? [[GROUP_COMMAND, { other: RosterPush.request.encode(roster, this.#parts.enterprise) }]]
      : await this.#standard(delivery);
    if (messages.length === 0) return undefined;
    const heard = roster?.changes && { gid: roster.gid, to, revision: roster.changes.revision };
    return (done): void =>
      new Task(all(messages.map((message) => this.#send(delivery, message))), (error, results = []): void => {
        const failures = results.filter((result) => result !== undefined);
        if (error) done({ delivered: false, cause: messageOf(error), kind: "refused" });
        else done(failures.find(({ kind }) => kind !== "unsupported") ?? failures[0] ?? { delivered: true, heard });
      }).start();
  }

  async #standard({ kind, subject: userName, flags, to }: Delivery): Promise<Message[]> {
    const { store, stateId } = this.#parts;
    if (kind === "reset") return [[Command.reset, { originStateId: stateId() }]];
    if (kind === "cancel") {
      const cancellationType = flags ? CancellationType.withdrawn : CancellationType.moved;
      const mayReturn = flags & Why.withdrawn ? await this.#isAllowed(userName, to.plmn) : flags === Why.newKey;
      const clrFlags = ClrFlags.forMme | (mayReturn ? ClrFlags.reattach : 0);
      return [[Command.cancelLocation, { userName, cancellationType, clrFlags }]];
    }
    const [location, subscriber] = await Promise.all([store.location(userName), store.subscriber(userName)]);
    if (!subscriber || !location || location.purged || !sameHost(location.host, to.host)) return [];
    const group = subscriber.group && (await store.group(subscriber.group.gid));
    const profile = effectiveProfile(group?.policy.profile, subscriber.profile);
    const { features = 0 } = location;
    if (apnsFor(profile, features).length === 0) {
      const cancellation = { userName, cancellationType: CancellationType.withdrawn, clrFlags: ClrFlags.forMme };
      return [[Command.cancelLocation, cancellation]];
    }
    const withdrawal = withdrawalAvps(withdrawnFrom(flags, profile));
    const insertion: Message = [
      Command.insertSubscriberData,
      { userName, subscriptionData: insertedData(profile, features) },
    ];
    return withdrawal ? [insertion, [Command.deleteSubscriberData, { userName, ...withdrawal }]] : [insertion];
  }

  /** A subscriber may have been let in again while its cancellation waited. One that cannot be read is not. */
  async #isAllowed(imsi: string, plmn: string): Promise<boolean> {
    const { store } = this.#parts;
    const subscriber = await store.subscriber(imsi).catch(() => undefined);
    if (!subscriber?.enabled) return false;
    const group = subscriber.group && (await store.group(subscriber.group.gid));
    return !group || allows(group.policy, standardProtocol.name, plmn);
  }

  *#send(delivery: Delivery, message: Message): Role<Result> {
    let first: Result;
    for (const route of this.#parts.routes.to(delivery.to)) {
      const results = yield* all(route.peers.map((peer) => this.#sendThrough(peer, route, delivery, message)));
      const failure = results.find(Boolean);
      if (!failure?.astray) return failure;
      first ??= failure;
    }
    return first ?? { delivered: false, cause: "the node is not connected", kind: "passing", astray: true };
  }

  *#sendThrough(peer: Peer, { guessed }: Route, delivery: Delivery, [command, avps]: Message): Role<Result> {
    const { host: destinationHost, realm: destinationRealm } = delivery.to;
    const request = this.#parts.writer.encode(command, { destinationHost, destinationRealm, ...avps });
    try {
      return resultIn(yield* ask(peer, request), delivery, peer, guessed);
    } catch (error) {
      return { delivered: false, cause: messageOf(error), kind: "passing", astray: true };
    }
  }
}
