import { MusterError } from "../core/errors.ts";
import { toPromise } from "../core/task.ts";
import type { Fellow, Identity, Membership, ServingOutcome, SessionIo } from "../protocols/protocol.ts";
import type { Proof } from "../protocols/shared/reports.ts";
import type { LinkAddress } from "../wire/link.ts";
import { openAs, protectData, secretOf } from "../wire/nas/channel.ts";
import type { Conversation } from "../wire/nas/conversation.ts";
import { DetachAccept, DetachRequest, NetworkDetachRequest } from "../wire/nas/emm.ts";
import { EsmDataTransport } from "../wire/nas/esm.ts";
import { messageKey } from "../wire/nas/message.ts";
import { type NasSecurity, SecurityHeader } from "../wire/nas/security.ts";
import type { ProtocolContext } from "./context.ts";

/** An authenticated device, and the protected channel to it. */
export interface Session {
  readonly protocol: string;
  readonly identity: Readonly<Identity>;
  /** The IMSI; home is asked for it where the protocol left it out. */
  imsi(): Promise<string>;
  /** Ciphered and integrity-protected. Like a datagram, it may be lost. */
  send(data: Uint8Array | string): void;
  /** Ends the session, and tells the device. */
  detach(): void;
}

export interface SessionOwner {
  transmit(address: LinkAddress, pdu: Buffer): void;
  received(session: Session, data: Buffer): void;
  ended(session: DeviceSession): void;
  readonly sessions: { ofSeat(gid: number, slot: number): DeviceSession | undefined };
}

/** TS 24.301 clause 9.9.3.7. */
const SWITCH_OFF = 0x8;
const REATTACH_REQUIRED = 1;
const REATTACH_NOT_REQUIRED = 2;

export class DeviceSession implements Session {
  readonly identity: Identity;
  /** Of the grant that it was made under. */
  readonly revision: number;
  readonly proof: Proof | undefined;
  /** By `Env.uptime`. */
  readonly since: number;
  address: LinkAddress;
  open = true;
  /** Set for a member that came through its leader. */
  ticket: string | undefined;
  /** The device's proof and then the accept that it got, until it has been heard again. In Latin-1, to save room. */
  #lastWords: string | undefined;
  #proofBytes = 0;
  #serial = 0;
  readonly #security: NasSecurity;
  readonly #context: ProtocolContext;
  readonly #owner: SessionOwner;

  constructor(
    owner: SessionOwner,
    context: ProtocolContext,
    address: LinkAddress,
    { identity, revision = 0, proof }: ServingOutcome,
    security: NasSecurity,
  ) {
    this.#owner = owner;
    this.#context = context;
    this.address = address;
    this.identity = identity;
    this.revision = revision;
    this.proof = proof;
    this.since = context.parts.env.uptime();
    this.#security = security;
  }

  get protocol(): string {
    return this.#context.protocol.name;
  }

  get protocolId(): number {
    return this.#context.protocol.vocabulary.id;
  }

  async imsi(): Promise<string> {
    const { imsi, group } = this.identity;
    if (imsi !== undefined) return imsi;
    const lookup = group && this.#context.protocol.serving.lookupImsi?.(this.#context, group);
    if (!lookup) throw new MusterError("not-found", `${this.protocol} cannot tell the IMSI`);
    this.identity.imsi = await toPromise(lookup);
    return this.identity.imsi;
  }

  send(data: Uint8Array | string): void {
    if (!this.open) throw new MusterError("not-attached", "the session has ended");
    this.#owner.transmit(this.address, protectData(this.#security, data));
  }

  detach(): void {
    this.end({ reattach: false });
  }

  end({ reattach }: { reattach: boolean }): void {
    if (!this.open) return;
    this.#sendPlain(NetworkDetachRequest.encode({ detachType: reattach ? REATTACH_REQUIRED : REATTACH_NOT_REQUIRED }));
    this.#owner.ended(this);
  }

  /** For a protocol whose accept is its last message: if that is lost, the device repeats its proof. */
  rememberAccept({ lastExchange }: Conversation): void {
    if (!lastExchange) return;
    this.#lastWords = Buffer.concat([lastExchange.heard, lastExchange.reply]).toString("latin1");
    this.#proofBytes = lastExchange.heard.length;
  }

  acceptAgain(pdu: Buffer): boolean {
    if (pdu.length !== this.#proofBytes || !this.#lastWords?.startsWith(pdu.toString("latin1"))) return false;
    this.#owner.transmit(this.address, Buffer.from(this.#lastWords.slice(pdu.length), "latin1"));
    return true;
  }

  /** Whether the PDU was the device's own. If so, `genuine` runs before anything is done about it. */
  receive(pdu: Buffer, genuine?: () => void): boolean {
    const plain = this.open && openAs(this.#security, SecurityHeader.ciphered, pdu);
    if (!plain) return false;
    this.#lastWords = undefined;
    genuine?.();
    const key = messageKey(plain);
    if (key === EsmDataTransport.key) this.#owner.received(this, EsmDataTransport.decode(plain).data);
    else if (key === DetachRequest.key) {
      if (!(DetachRequest.decode(plain).detachType & SWITCH_OFF)) this.#sendPlain(DetachAccept.encode({}));
      this.#owner.ended(this);
    } else if (this.identity.group) this.#context.protocol.serving.inSession?.(this.#ioFor(this.identity.group), plain);
    return true;
  }

  #asFellow(): Fellow {
    return { secret: secretOf(this.#security), nextSerial: (): number => ++this.#serial };
  }

  #ioFor({ gid, slot }: Membership): SessionIo {
    return {
      ...{ ...this.#asFellow(), slot, random: this.#context.random },
      reply: (message, fields): void => this.#sendPlain(message.encode(fields)),
      fellow: (other): Fellow | undefined => {
        const session = this.#owner.sessions.ofSeat(gid, other);
        return session && session.#context === this.#context ? session.#asFellow() : undefined;
      },
    };
  }

  #sendPlain(plain: Buffer): void {
    this.#owner.transmit(this.address, this.#security.protect(plain, SecurityHeader.ciphered));
  }
}
