import type { Random } from "../core/env.ts";
import { MusterError } from "../core/errors.ts";
import type { Role, Task } from "../core/task.ts";
import type { EpsVector } from "../crypto/vector.ts";
import type {
  Identity,
  Resync,
  Revised,
  RosterView,
  ServingIo,
  ServingOutcome,
  ServingState,
} from "../protocols/protocol.ts";
import type { Exchange } from "../wire/diameter/exchange.ts";
import { openAs } from "../wire/nas/channel.ts";
import { type Conversation, decodeOneOf, type OneOf } from "../wire/nas/conversation.ts";
import { AttachAccept, SecurityModeComplete, SecurityModeReject } from "../wire/nas/emm.ts";
import { ESM_DUMMY } from "../wire/nas/esm.ts";
import { messageKey, type NasMessage } from "../wire/nas/message.ts";
import { NasSecurity, SecurityHeader } from "../wire/nas/security.ts";
import { checkComplete, commandFor } from "../wire/nas/security-mode.ts";
import type { ProtocolContext } from "./context.ts";
import type { Pass } from "./flood-guard.ts";

const EPS_ONLY = 1;
/** Periodic tracking area updates are off (TS 24.008 clause 10.5.7.3). */
const T3412_OFF = 0xe0;

/** The fields of a request to home that say whom it is about. */
type Claim = { imsi?: string; gid?: number; opaque?: string };

/** One attach in progress: what its serving role talks through. */
export class Procedure implements ServingIo {
  task: Task<void> | undefined;
  /** The PDU that began it, until the device is in. A copy of it starts nothing new. */
  opener: Buffer | undefined;
  claimed: Identity | undefined;
  /** Whether there is nothing left to do but answer a repeated message again. */
  lingering = false;
  keepsAnswer = true;
  /** How it was let through to home, and how many requests it has caused. */
  #pass: Pass | undefined;
  #requests = 0;
  /** The lowest among the answers that it has had from home. */
  #revision: number | undefined;
  readonly context: ProtocolContext;
  readonly conversation: Conversation;
  readonly snId: Buffer;
  readonly lai: Buffer;
  readonly state: ServingState;
  readonly random: Random;
  readonly repaired: (repair: string) => boolean;

  constructor(context: ProtocolContext, conversation: Conversation, opener: Buffer) {
    this.context = context;
    this.conversation = conversation;
    this.opener = opener;
    this.snId = context.snId;
    this.lai = context.lai;
    this.state = context.state;
    this.random = context.random;
    this.repaired = context.repaired;
  }

  get roster(): RosterView {
    return this.context.roster;
  }

  now(): number {
    return this.context.now();
  }

  *askHome<Q, A>(exchange: Exchange<Q, A>, request: Q): Role<A & Revised> {
    this.charge(request as Claim, exchange.name);
    const answer = yield* this.#inTurn(this.context.askHome(exchange, request));
    this.#revision = Math.min(answer.revision, this.#revision ?? answer.revision);
    return answer;
  }

  /** An outcome that names no revision rests on what home answered during this attach. */
  dated(outcome: ServingOutcome): ServingOutcome {
    outcome.revision ??= this.#revision;
    return outcome;
  }

  vector(imsi: string, resync?: Resync): Role<EpsVector> {
    this.charge({ imsi });
    return this.#inTurn(this.context.vector(imsi, resync));
  }

  #inTurn<T>(request: Role<T>): Role<T> {
    return this.context.parts.queue?.inTurn(request) ?? request;
  }

  shared<T>(key: string, start: () => Role<T>): Role<T> {
    return this.context.shared(key, start);
  }

  keepNothing(): void {
    this.keepsAnswer = false;
  }

  claims(identity: Identity): void {
    this.claimed = identity;
  }

  admit(outcome: ServingOutcome): void {
    this.settle(true);
    this.context.parts.admissions.add(this.context, this.dated(outcome));
  }

  refuse(identity: Identity, error: MusterError): void {
    this.context.parts.refused(this.context, identity, error);
  }

  send<T>(message: NasMessage<string, T>, fields: T): void {
    this.conversation.send(message.encode(fields));
  }

  receive<M extends readonly NasMessage[]>(...expected: M): Role<OneOf<M>> {
    return this.conversation.await((pdu) => decodeOneOf(expected, pdu));
  }

  /** Abandons the attach wherever it stands. */
  end(): void {
    this.task?.cancel();
    this.settle(false);
  }

  /** Tells the flood guard whether the requests to home were for a genuine device. */
  settle(proved: boolean): void {
    if (this.#pass) this.context.parts.guard.settle(this.#pass, this.#requests, proved);
    this.#pass = undefined;
    this.#requests = 0;
  }

  /** Counts one request to home, or throws `busy` if the flood guard turns it away. */
  charge({ imsi, gid, opaque }: Claim, exchange?: string): void {
    // The exchange is part of the claim, or forged recoveries could use up the turns of a group's first lease.
    const claim = (): string => JSON.stringify([this.context.protocol.name, exchange, this.claimed, imsi, gid, opaque]);
    this.#pass ??= this.context.parts.guard.admit(claim);
    if (!this.#pass) throw new MusterError("busy", "too many attaches are failing to ask home about this one yet");
    this.#requests++;
  }

  /** Security mode control (TS 24.301 clause 5.4.3): both ends show that they hold the new key. */
  *confirm({ kasme }: ServingOutcome): Role<NasSecurity> {
    const security = new NasSecurity(kasme, "serving");
    this.conversation.send(security.protect(commandFor(this.opener), SecurityHeader.integrityNew));
    return yield* this.conversation.await((pdu): NasSecurity | undefined => {
      if (messageKey(pdu) === SecurityModeReject.key) {
        throw new MusterError(
          "rejected",
          `the device refused the security mode, cause ${SecurityModeReject.decode(pdu).cause}`,
        );
      }
      const plain = openAs(security, SecurityHeader.cipheredNew, pdu);
      if (!plain || messageKey(plain) !== SecurityModeComplete.key) return undefined;
      checkComplete(plain);
      return security;
    });
  }

  /** Muster has no user plane, so this is an attach without PDN connectivity. */
  accept(security: NasSecurity, outcome: ServingOutcome, taiList: Buffer): void {
    this.settle(true);
    this.opener = undefined;
    if (outcome.accept) {
      this.conversation.send(outcome.accept());
      return;
    }
    const assignment = outcome.confirmed?.();
    const accept = { attachResult: EPS_ONLY, t3412: T3412_OFF, taiList, esm: ESM_DUMMY, ...assignment };
    this.conversation.send(security.protect(AttachAccept.encode(accept), SecurityHeader.ciphered));
  }
}
