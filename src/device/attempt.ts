import { MusterError } from "../core/errors.ts";
import { type Role, wait } from "../core/task.ts";
import type { SubscriberKey } from "../crypto/algorithm.ts";
import { equal } from "../crypto/bytes.ts";
import { Usim, type UsimAnswer } from "../crypto/usim.ts";
import type { Assignment, DeviceIo } from "../protocols/protocol.ts";
import { AES_ALGORITHM, UE_CAPABILITY } from "../wire/nas/capability.ts";
import { openAs } from "../wire/nas/channel.ts";
import { type Conversation, decodeOneOf, type OneOf } from "../wire/nas/conversation.ts";
import {
  AttachAccept,
  AttachReject,
  AttachRequest,
  AuthenticationReject,
  EmmCause,
  SecurityModeCommand,
  SecurityModeReject,
} from "../wire/nas/emm.ts";
import { messageKey, type NasMessage } from "../wire/nas/message.ts";
import { NasSecurity, SecurityHeader } from "../wire/nas/security.ts";
import { completeFor } from "../wire/nas/security-mode.ts";
import { type Host, MemberContext } from "./member.ts";

function rejection(cause: number): MusterError {
  switch (cause) {
    case EmmCause.congestion:
      return new MusterError("busy", "the network is congested (EMM cause 22)");
    case EmmCause.networkFailure:
      return new MusterError("home-unreachable", "the network failed, or cannot reach home (EMM cause 17)");
    case EmmCause.epsAndNonEpsNotAllowed:
      return new MusterError(
        "unknown-subscriber",
        "the network does not know this device, or has barred it (EMM cause 8)",
      );
    case EmmCause.plmnNotAllowed:
      return new MusterError("not-allowed", "this network or protocol is not allowed for the device (EMM cause 11)");
    default:
      return new MusterError("rejected", `the attach was rejected (EMM cause ${cause})`);
  }
}

function throwIfRejected(pdu: Buffer): void {
  const reject = decodeOneOf([AttachReject, AuthenticationReject] as const, pdu);
  if (reject?.type === "AttachReject") throw rejection(reject.cause);
  if (reject)
    throw new MusterError("authentication-failed", "the network rejected the authentication: the keys differ");
}

/** One try at attaching: what the device role talks through. */
export class Attempt extends MemberContext implements DeviceIo<unknown> {
  readonly snId: Buffer;
  readonly lai: Buffer;
  readonly #conversation: Conversation;
  /** The standard's Attach Request as it was sent, to compare with HashMME. */
  #request: Buffer | undefined;

  constructor(device: Host, conversation: Conversation) {
    super(device);
    this.#conversation = conversation;
    this.snId = device.setting.location.snId;
    this.lai = device.setting.location.lai;
  }

  *authenticate(rand: Buffer, autn: Buffer): Role<UsimAnswer> {
    const { card, credentials } = this.device;
    if (!card) return new Usim(this.key as SubscriberKey, credentials.sqnArray).authenticate(rand, autn);
    return yield* wait<UsimAnswer>((resume, fail): undefined => void card.authenticate(rand, autn).then(resume, fail));
  }

  doubtRoot(): void {
    const { card, credentials } = this.device;
    if (card || credentials.homeKey) credentials.renewAt = 0;
  }

  startRelaying(): void {
    this.device.startRelaying();
  }

  send<T>(message: NasMessage<string, T>, fields: T): void {
    const pdu = message.encode(fields);
    if (message.key === AttachRequest.key) this.#request = pdu;
    this.#conversation.send(pdu);
  }

  receive<M extends readonly NasMessage[]>(...expected: M): Role<OneOf<M>> {
    return this.#conversation.await((pdu) => {
      throwIfRejected(pdu);
      return decodeOneOf(expected, pdu);
    });
  }

  /** Security mode control (TS 24.301 clause 5.4.3), then Attach Accept under the new key. */
  *confirm(kasme: Buffer): Role<{ security: NasSecurity; assignment: Assignment }> {
    const security = new NasSecurity(kasme, "device");
    const command = yield* this.#conversation.await((pdu) => {
      throwIfRejected(pdu);
      const plain = openAs(security, SecurityHeader.integrityNew, pdu);
      return plain && decodeOneOf([SecurityModeCommand] as const, plain);
    });
    const agreed = command.cipheringAlg === AES_ALGORITHM && command.integrityAlg === AES_ALGORITHM;
    if (!agreed || !equal(command.replayedCapability, UE_CAPABILITY)) {
      this.send(SecurityModeReject, { cause: agreed ? EmmCause.capabilityMismatch : EmmCause.securityModeRejected });
      throw new MusterError("rejected", "the network chose other algorithms, or replayed other capabilities");
    }
    this.#conversation.send(security.protect(completeFor(command.hashMme, this.#request), SecurityHeader.cipheredNew));
    const assignment = yield* this.#conversation.await((pdu): Assignment | undefined => {
      const plain = openAs(security, SecurityHeader.ciphered, pdu);
      if (plain) throwIfRejected(plain);
      return plain && messageKey(plain) === AttachAccept.key ? AttachAccept.decode(plain) : undefined;
    });
    return { security, assignment };
  }
}
